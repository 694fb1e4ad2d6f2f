#!/usr/bin/env python3
"""What each operation and a start cost with 100,000 objects and with a million, and what nginx pays with as many files.

docs/reference/benchmarks.md has the method.
"""

import os
import random
import sys
import time
from statistics import median

from harness import Nginx, Tierstream, table, workplace

SMALL, LARGE = 100_000, int(os.environ.get("OBJECTS", 1_000_000))
ROUNDS, SAMPLE, PAGE, PAGES = 5, 5000, 1000, 200
BODY = bytes(1000)

SETTINGS = 'dram.size = "64 MiB"\ndisks.devices = [{{ path = "disk", size = "{} kB" }}]'
WRITABLE = "dav_methods PUT DELETE; create_full_put_path on; keepalive_requests 1000000;"


def name(number):
    """Names come in no order, so that each change falls on another page of the catalog."""
    return f"titles/{number * 2654435761 % 2**32:08x}.bin"


def each(method, numbers, body=b""):
    return ((method, f"/objects/{name(number)}", body) for number in numbers)


def sample(count, size):
    return random.sample(range(count), size)


def operations(count):
    fresh = range(LARGE, LARGE + SAMPLE)
    return {
        "PUT": list(each("PUT", fresh, BODY)),
        "GET": list(each("GET", sample(count, SAMPLE))),
        "DELETE": list(each("DELETE", fresh)),
    }


def pages(count):
    targets = (f"/api/objects?limit={PAGE}&after={name(number)}" for number in sample(count, PAGES))
    return {f"a page of {PAGE}": [("GET", target, b"") for target in targets]}


def costs(server, work):
    """For each operation, its microseconds by the clock and of the server's processor time."""
    figures = {}
    for operation, requests in work.items():
        began, cpu = time.monotonic(), server.cpu_seconds()
        server.pump(requests)
        figures[f"{operation}, µs"] = (time.monotonic() - began) / len(requests) * 1e6
        figures[f"{operation}, µs of processor"] = (server.cpu_seconds() - cpu) / len(requests) * 1e6
    return figures


def start_ms(work, count):
    """The time until a new server has given an object."""
    began = time.monotonic()
    with Tierstream(work) as server:
        server.pump(each("GET", [count - 1]), connections=1)
        took = time.monotonic() - began
        assert server.json("/api/status")["objects"] >= count
        return took * 1000


def killed_amid_puts(server, numbers):
    yield from each("PUT", numbers, BODY)
    server.process.kill()


def count_by_pages(server):
    listed, after = 0, ""
    while after is not None:
        page = server.json(f"/api/objects?limit={PAGE}&after={after}")
        listed, after = listed + len(page["objects"]), page["next"]
    return listed


def measure(work, count):
    figures = {"start, ms": start_ms(work, count)}
    with Tierstream(work) as server:
        figures |= costs(server, operations(count) | pages(count))
        figures["most memory, MB"] = server.megabytes("VmHWM")
        try:
            server.pump(killed_amid_puts(server, range(1000)))
        except (AssertionError, ConnectionError):
            assert server.process.wait() == -9
    return figures | {"start after kill -9, ms": start_ms(work, count)}


def load(work, count):
    work.mkdir()
    with Tierstream(work, SETTINGS.format((count + SAMPLE) * 9)) as server:
        server.pump(each("PUT", range(count), BODY), connections=512)
        assert count_by_pages(server) == count
    return work, count


def measure_nginx(work, root):
    with Nginx(work, root, "off", WRITABLE) as server:
        figures = costs(server, operations(LARGE))
    # nginx syncs nothing, and what it leaves to the kernel must not fall on the next turn.
    os.sync()
    return figures


def load_files(root):
    (root / "objects/titles").mkdir(parents=True)
    for number in range(LARGE):
        (root / "objects" / name(number)).write_bytes(BODY)
    return root


def row(what, rounds):
    few, many, peer = ([figures.get(what) for figures in turns] for turns in zip(*rounds))

    def beside(other):
        if None in other:
            return "", ""
        return f"{median(other):.0f}", f"{median(ours / theirs for ours, theirs in zip(many, other)):.2f}"

    return what, f"{median(many):.0f}", *beside(few), *beside(peer)


with workplace(LARGE * 16e-6, "nginx") as work:
    pools, files = [load(work / "few", SMALL), load(work / "many", LARGE)], load_files(work / "files")
    print("loaded", file=sys.stderr, flush=True)
    os.sync()
    # They take turns, so that a change in the machine's speed falls on all.
    rounds = [[*(measure(*pool) for pool in pools), measure_nginx(work, files)] for _ in range(ROUNDS)]
    table(["objects", LARGE, SMALL, "ratio", "nginx", "ratio"], *(row(what, rounds) for what in rounds[0][0]))
    print(f"\nThe larger catalog has {(work / 'many/state/catalog.redb').stat().st_blocks * 512 / 1e6:.0f} MB.")
