#!/usr/bin/env python3
"""What each operation and a start cost with 100,000 objects, and with a million.

docs/benchmarks.md has the method.
"""

import os
import random
import time

from harness import Tierstream, table, workplace

SMALL, LARGE = 100_000, int(os.environ.get("OBJECTS", 1_000_000))
SAMPLE, PAGE, PAGES = 20_000, 1000, 500
BODY = bytes(1000)

SETTINGS = f"""
dram.size = "64 MiB"
disks.devices = [{{ path = "disk", size = "{(LARGE + SAMPLE) * 9} kB" }}]
"""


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


def measure(work, before, count):
    with Tierstream(work, None if before else SETTINGS) as server:
        server.pump(each("PUT", range(before, count), BODY), connections=512)
    figures = {"start, ms": start_ms(work, count)}
    with Tierstream(work) as server:
        figures |= costs(server, count)
        assert count_by_pages(server) == count
        figures["most memory, MB"] = server.megabytes("VmHWM")
        try:
            server.pump(killed_amid_puts(server, range(1000)))
        except (AssertionError, ConnectionError):
            assert server.process.wait() == -9
    return figures | {"start after kill -9, ms": start_ms(work, count)}


with workplace(LARGE * 11e-6) as work:
    few, many = measure(work, 0, SMALL), measure(work, SMALL, LARGE)
    rows = ([what, f"{few[what]:.0f}", f"{many[what]:.0f}", f"{many[what] / few[what]:.2f}"] for what in few)
    table(["objects", SMALL, LARGE, "ratio"], *rows)
    print(f"\nThe catalog has {(work / 'state/catalog.redb').stat().st_blocks * 512 / 1e6:.0f} MB.")
