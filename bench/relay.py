"""The floor that the service is measured against: a plain ZeroMQ relay in Python.

`python -m bench.relay` only forwards; with `--codec` it decodes and encodes each map. `--proxy`
leaves the forwarding to libzmq, and `--echo` answers each request with its own map.
"""

import subprocess
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import msgpack
import zmq

FORWARDING = "a Python ZeroMQ relay that only forwards"


def echo(context):
    socket = context.socket(zmq.ROUTER)
    socket.bind("tcp://127.0.0.1:0")
    print(socket.last_endpoint.decode(), socket.last_endpoint.decode(), sep="\n", flush=True)
    while True:
        *envelope, _, frame = socket.recv_multipart()
        socket.send_multipart([*envelope, frame])


def main(options):
    context = zmq.Context()
    if "--echo" in options:
        echo(context)
    source, sink = context.socket(zmq.SUB), context.socket(zmq.PUB)
    sink.sndhwm = 0  # so that it loses nothing in a burst
    source.subscribe(b"")
    for socket in (source, sink):
        socket.bind("tcp://127.0.0.1:0")
        print(socket.last_endpoint.decode(), flush=True)
    if "--proxy" in options:
        zmq.proxy(source, sink)
    pack, codec = msgpack.Packer().pack, "--codec" in options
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
    main(sys.argv[1:])
