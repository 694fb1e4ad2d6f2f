"""What the benchmarks on the host's own disk share: the two servers, their use of the machine, and a client.

TIERSTREAM names a binary to use in place of a release build, and TMPDIR a folder on a fast disk.
"""

import json
import os
import resource
import selectors
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import cache
from http.client import HTTPConnection
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
LOOPBACK = "127.0.0.1"

NGINX = """
daemon off; {user} pid {work}/{port}.pid; error_log {work}/nginx.log;
worker_processes auto;
events {{ worker_connections 16384; }}
http {{
    sendfile on; tcp_nopush {nopush}; access_log off;
    client_body_temp_path {work}; proxy_temp_path {work}; fastcgi_temp_path {work};
    uwsgi_temp_path {work}; scgi_temp_path {work};
    server {{ listen 127.0.0.1:{port} backlog=1024; root {root}; {more} }}
}}
"""


@cache
def binary():
    if "TIERSTREAM" in os.environ:
        return Path(os.environ["TIERSTREAM"]).resolve()
    subprocess.run(["cargo", "build", "--release"], cwd=ROOT, check=True)
    return ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release/tierstream"


@contextmanager
def workplace(gigabytes, *programs):
    """A scratch folder, on a machine that has that much room and these programs."""
    os.environ["PATH"] += ":/usr/sbin"
    scratch = os.environ.get("TMPDIR", "/var/tmp")
    if missing := [program for program in programs if not shutil.which(program)]:
        sys.exit(f"install {' and '.join(missing)} first")
    if shutil.disk_usage(scratch).free < gigabytes * 1e9:
        sys.exit(f"{scratch} has less than {gigabytes} GB free; set TMPDIR")
    resource.setrlimit(resource.RLIMIT_NOFILE, [resource.getrlimit(resource.RLIMIT_NOFILE)[1]] * 2)
    binary()
    with tempfile.TemporaryDirectory(prefix="tierstream-bench.", dir=scratch) as work:
        yield Path(work)


class Server:
    """A process that answers HTTP on loopback until the end of a `with`."""

    process: subprocess.Popen
    port: int

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.wait()

    def folders(self):
        """Those under /proc of the process and its children."""
        own = Path(f"/proc/{self.process.pid}")
        children = (own / f"task/{self.process.pid}/children").read_text().split()
        return [own, *(Path(f"/proc/{child}") for child in children)]

    def cpu_seconds(self):
        ticks = [(folder / "stat").read_text().rpartition(")")[2].split()[11:13] for folder in self.folders()]
        return sum(int(count) for pair in ticks for count in pair) / os.sysconf("SC_CLK_TCK")

    def megabytes(self, field="VmRSS"):
        """What is resident; with `VmHWM`, the most that has been."""
        lines = [line for folder in self.folders() for line in (folder / "status").read_text().splitlines()]
        return sum(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6

    def descriptors(self):
        return sum(len(os.listdir(folder / "fd")) for folder in self.folders())

    def connect(self):
        return HTTPConnection(LOOPBACK, self.port, timeout=60)

    def json(self, target):
        connection = self.connect()
        connection.request("GET", target)
        answer = json.load(connection.getresponse())
        connection.close()
        return answer

    def pump(self, requests, connections=64):
        """Sends each (method, target, body), so many at a time. Every answer must be a success."""
        requests, waiting = iter(requests), selectors.DefaultSelector()

        def send_next(link):
            if (request := next(requests, None)) is None:
                waiting.unregister(link)
                return link.close()
            method, target, body = request
            link.sendall(f"{method} {target} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body)

        for _ in range(connections):
            link = socket.create_connection((LOOPBACK, self.port))
            waiting.register(link, selectors.EVENT_READ)
            send_next(link)
        while waiting.get_map():
            for key, _ in waiting.select():
                skip_answer(key.fileobj)
                send_next(key.fileobj)


def skip_answer(link):
    head, _, body = link.recv(1 << 16).partition(b"\r\n\r\n")
    assert head.startswith(b"HTTP/1.1 2"), (head, body)
    length = head.lower().partition(b"content-length: ")[2].partition(b"\r")[0]
    if left := int(length or 0) - len(body):
        assert len(link.recv(left, socket.MSG_WAITALL)) == left


class Tierstream(Server):
    """Serves the pool in `work`, which is made first if there are `settings` for it."""

    def __init__(self, work, settings=None):
        if settings:
            (work / "tierstream.toml").write_text(settings)
            subprocess.run([binary(), "init"], cwd=work, check=True, capture_output=True)
        command, quiet = [binary(), "serve", "--listen", f"{LOOPBACK}:0"], {**os.environ, "RUST_LOG": "warn,tierstream::http::connection::changes=error"}
        self.process = subprocess.Popen(command, cwd=work, env=quiet, stdout=subprocess.PIPE, text=True)
        self.port = int(self.process.stdout.readline().rpartition(":")[2])


class Nginx(Server):
    """Serves the files under `root` with the settings that Debian ships, less the access log, and any `more`."""

    def __init__(self, work, root, nopush="on", more=""):
        with socket.create_server((LOOPBACK, 0)) as free:
            self.port = free.getsockname()[1]
        user = "user root;" if os.geteuid() == 0 else ""
        settings = work / f"{self.port}.conf"
        settings.write_text(NGINX.format(user=user, work=work, port=self.port, root=root, nopush=nopush, more=more))
        self.process = subprocess.Popen(["nginx", "-e", work / "nginx.log", "-c", settings])
        while socket.socket().connect_ex((LOOPBACK, self.port)):
            assert self.process.poll() is None, "nginx did not start"
            time.sleep(0.05)


def table(*rows):
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    for first, *rest in cells:
        print(first.ljust(widths[0]), *(cell.rjust(width + 1) for cell, width in zip(rest, widths[1:])))
