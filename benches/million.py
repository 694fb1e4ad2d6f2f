#!/usr/bin/env python3
"""What each operation and a start cost with 100,000 objects, and with a million.

docs/benchmarks.md has the method.
"""

import os
import random
import sys
import time
from statistics import median

from harness import Tierstream, table, workplace

SMALL, LARGE = 100_000, int(os.environ.get("OBJECTS", 1_000_000))
ROUNDS, SAMPLE, PAGE, PAGES = 5, 5000, 1000, 200
BODY = bytes(1000)

SETTINGS = 'dram.size = "64 MiB"\ndisks.devices = [{{ path = "disk", size = "{} kB" }}]'


def name(number):
    """Names come in no order, so that each change falls on another page of the catalog."""
    return f"titles/{number * 2654435761 % 2**32:08x}.bin"


def each(method, numbers, body=b""):
    return ((method, f"/objects/{name(number)}", body) for number in numbers)


def costs(server, count):
    """For each operation, its microseconds by the clock and of the server's processor time."""
    sample, fresh = lambda size: random.sample(range(count), size), range(LARGE, LARGE + SAMPLE)
    pages = [("GET", f"/api/objects?limit={PAGE}&after={name(number)}", b"") for number in sample(PAGES)]
    work = {
        "PUT": list(each("PUT", fresh, BODY)),
        "GET": list(each("GET", sample(SAMPLE))),
        "DELETE": list(each("DELETE", fresh)),
        f"a page of {PAGE}": pages,
    }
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
        figures |= costs(server, count)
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


with workplace(LARGE * 11e-6) as work:
    pools = [load(work / "few", SMALL), load(work / "many", LARGE)]
    print("loaded", file=sys.stderr, flush=True)
    os.sync()
    # The pools take turns, so that a change in the machine's speed falls on both.
    rounds = [[measure(*pool) for pool in pools] for _ in range(ROUNDS)]
    rows = []
    for what in rounds[0][0]:
        few, many = zip(*([figures[what] for figures in pair] for pair in rounds))
        ratio = median(large / small for small, large in zip(few, many))
        rows.append([what, f"{median(few):.0f}", f"{median(many):.0f}", f"{ratio:.2f}"])
    table(["objects", SMALL, LARGE, "ratio"], *rows)
    print(f"\nThe larger catalog has {(work / 'many/state/catalog.redb').stat().st_blocks * 512 / 1e6:.0f} MB.")
