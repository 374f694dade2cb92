"""The floor that the service is measured against: a plain ZeroMQ relay in Python.

`python -m bench.relay` only forwards; with `--codec` it decodes and encodes each map.
"""

import subprocess
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import msgpack
import zmq


def main(codec):
    context = zmq.Context()
    source, sink = context.socket(zmq.SUB), context.socket(zmq.PUB)
    sink.sndhwm = 0  # so that it loses nothing in a burst
    source.subscribe(b"")
    for socket in (source, sink):
        socket.bind("tcp://127.0.0.1:0")
        print(socket.last_endpoint.decode(), flush=True)
    pack = msgpack.Packer().pack
    while codec:
        name, frame = source.recv_multipart()
        sink.send_multipart([name, pack(msgpack.unpackb(frame))])
    while True:
        sink.send_multipart(source.recv_multipart())


@contextmanager
def relay(*arguments):
    command = [sys.executable, __file__, *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            listen, publish = (process.stdout.readline().strip() for _ in range(2))
            yield SimpleNamespace(listen=listen, publish=publish)
        finally:
            process.kill()


if __name__ == "__main__":
    main("--codec" in sys.argv)
