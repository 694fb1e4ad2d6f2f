#!/usr/bin/env python3
"""The memory that each connection costs the server while its client neither reads nor sends.

docs/reference/benchmarks.md has the method.
"""

import socket
import time
from pathlib import Path

from harness import LOOPBACK, Tierstream, table, workplace

FIRST, MORE = 500, 1000
SETTLE_SECONDS = 5
FILM_BYTES = 20_000_000

SETTINGS = """dram.size = "32 MiB"
admission.pause_after = "1 s"
disks.devices = [{ path = "disk", size = "4 GB", model = "nvme" }]
"""


def head(request: str, *headers: str) -> bytes:
    return "\r\n".join([f"{request} HTTP/1.1", "Host: localhost", *headers, "", ""]).encode()


# What the client sends, and the size of its receive buffer if it sets one.
CLIENTS: dict[str, tuple[bytes, int | None]] = {
    "idle after a request": (head("GET /healthz"), None),
    "a long play": (head("GET /objects/film?rate=16kB/s"), None),
    "a download": (head("GET /objects/film"), None),
    "a download, through a window of 4 kB": (head("GET /objects/film"), 4096),
    "a listing of 100 kB, likewise": (head("GET /api/objects?limit=100"), 4096),
    "amid a head of 32 kB": (b"GET / HTTP/1.1\r\na: " + b"b" * 32_000, None),
    "amid an upload": (head("PUT /objects/new-NUMBER", "Content-Length: 1000000") + bytes(200_000), None),
}


def heap_bytes(server: Tierstream) -> int:
    """What is resident, less files and the pool of `dram.size`, which alone is not passed on to children."""
    total = 0
    for line in (server.folders()[0] / "smaps").read_text().splitlines():
        if line.startswith("Anonymous:"):
            kibibytes = int(line.split()[1])
        elif line.startswith("VmFlags:") and "dc" not in line.split():
            total += kibibytes * 1024
    return total


def connect(server: Tierstream, request: bytes, window: int | None) -> socket.socket:
    link = socket.socket()
    if window:
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, window)
    link.connect((LOOPBACK, server.port))
    link.sendall(request.replace(b"NUMBER", str(link.getsockname()[1]).encode()))
    if request.endswith(b"\r\n\r\n"):
        assert link.recv(12, socket.MSG_PEEK | socket.MSG_WAITALL) == b"HTTP/1.1 200"
    return link


def kilobytes_each(work: Path, request: bytes, window: int | None) -> float:
    """The first connections fill what has a bound of its own, and the others are counted."""
    with Tierstream(work) as server:
        links, taken, descriptors = [], [], server.descriptors()
        for count in FIRST, MORE:
            links += [connect(server, request, window) for _ in range(count)]
            time.sleep(SETTLE_SECONDS)
            taken.append(heap_bytes(server))
        assert server.descriptors() >= descriptors + len(links), "the server has closed some"
        for link in links:
            link.close()
    return (taken[1] - taken[0]) / MORE / 1000


with workplace(5) as work:
    with Tierstream(work, SETTINGS) as loading:
        names = (f"/objects/{number}{'n' * 800}" for number in range(100))
        loading.pump([("PUT", "/objects/film", bytes(FILM_BYTES)), *(("PUT", name, b"") for name in names)], connections=1)
    table(["stalled", "kB each"], *([name, f"{kilobytes_each(work, *client):.0f}"] for name, client in CLIENTS.items()))
