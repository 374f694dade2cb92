"""Detections in and tracks out through mosquitto, with TLS and a password, across its restart."""

import getpass
import json
import subprocess
from itertools import count

from interop.support import connected, ends
from tests.services import Service, eventually
from tests.support import free_port

SECRET = "p@ss/w0rd"


def run(*command):
    subprocess.run([*map(str, command)], check=True, capture_output=True)


def test_mosquitto(ships, start, tmp_path):
    port, cert, key, users = free_port(), tmp_path / "cert", tmp_path / "key", tmp_path / "users"
    subject = "-subj", "/CN=127.0.0.1", "-addext", "subjectAltName=IP:127.0.0.1"
    run("openssl", "req", "-x509", "-nodes", *subject, "-keyout", key, "-out", cert)
    run("mosquitto_passwd", "-b", "-c", users, "me", SECRET)
    (settings := tmp_path / "broker.conf").write_text(
        f"user {getpass.getuser()}\nlistener {port} 127.0.0.1\npassword_file {users}\n"
        f"certfile {cert}\nkeyfile {key}\nlog_dest none\n"
    )
    login = "-h", "127.0.0.1", "-p", port, "-u", "me", "-P", SECRET, "--cafile", cert
    places = [f"127.0.0.1:{port}/{topic}?ca={cert}" for topic in ("fixes/#", "tracks", "denied")]
    feed, sink, denied = (f"mqtts://{place}" for place in places)
    arguments = ["--feed", f"mqtts://me:{SECRET}@{places[0]}", "--log", tmp_path / "log"]
    arguments += ["--sink", f"mqtts://me:{SECRET}@{places[1]}"]
    arguments += ["--feed", f"mqtts://me:not{SECRET}@{places[2]}"]
    times, ids = count(), set()

    def send():
        fix = {"sensor": "gnss", "t": next(times), "lat": 50, "lon": 1}
        run("mosquitto_pub", *login, "-t", "fixes/a", "-m", json.dumps(fix))

    with Service(ships, *arguments) as service:
        for _ in range(2):
            broker = start("mosquitto", "-c", settings)
            connected(service, feed, sink)
            reader = start("mosquitto_sub", *login, "-t", "tracks", "-C", 1, stdout=subprocess.PIPE)
            eventually(lambda reader=reader: send() or reader.poll() is not None)
            track = json.loads(reader.stdout.read())
            assert (track["tracker"], round(track["lat"][0], 6)) == ("ships", 50)
            ids.update(track["id"])
            service.status(
                lambda s: "Not authorized" in str(s["feeds"].get(denied, {}).get("fault"))
            )
            broker.kill(), broker.wait()
            status = service.status(lambda s: not any(f["connected"] for f in ends(s).values()))
        assert len(ids) == 1 and status["sensors"]["gnss"]["missing"] == 0
    logged = b"".join(path.read_bytes() for path in (tmp_path / "log").iterdir())
    assert "w0rd" not in f"{status}{service.errors}{logged}"
