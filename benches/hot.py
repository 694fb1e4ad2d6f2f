#!/usr/bin/env python3
"""Requests a second for objects that are in memory, from tierstream and from nginx, under wrk.

docs/reference/benchmarks.md has the method.
"""

import os
import re
import subprocess
from statistics import median

from harness import LOOPBACK, Nginx, Tierstream, table, workplace

KIB, MIB = 1 << 10, 1 << 20
OBJECTS, ROUNDS, SECONDS = 16, int(os.environ.get("ROUNDS", 5)), 2

# The size of each object, and how much of it a request asks for.
LOADS = {
    "64 KiB, whole": (64 * KIB, None),
    "1 MiB, whole": (MIB, None),
    "8 MiB, whole": (8 * MIB, None),
    "64 KiB ranges of 8 MiB": (8 * MIB, 64 * KIB),
}

SCRIPT = """
local requests, sent = {{}}, 0
function init()
    math.randomseed(1)
    for number = 1, 8192 do
        local first = math.random(0, {size} - {part})
        local range = {part} > 0 and {{ Range = "bytes=" .. first .. "-" .. first + {part} - 1 }} or {{}}
        requests[number] = wrk.format("GET", "/objects/{size}-" .. number % {objects}, range)
    end
end
function request()
    sent = sent + 1
    return requests[sent % #requests + 1]
end
"""


def requests_per_second(server, script):
    command = ["wrk", "-t1", "-c32", f"-d{SECONDS}", "-s", script, f"http://{LOOPBACK}:{server.port}"]
    report = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    assert "Non-2xx" not in report and "Socket errors" not in report, report
    return float(re.search(r"Requests/sec:\s*(\S+)", report)[1])


with workplace(2, "nginx", "wrk") as work:
    (work / "www/objects").mkdir(parents=True)
    settings = 'disks.devices = [{ path = "disk", size = "1 GB" }]'
    # On loopback, `tcp_nopush` can make nginx wait for a delayed ACK. It is credited with the better setting.
    root = work / "www"
    with Tierstream(work, settings) as ours, Nginx(work, root) as stock, Nginx(work, root, "off") as uncorked:
        rows = []
        for load, (size, part) in LOADS.items():
            contents = {f"objects/{size}-{number}": os.urandom(size) for number in range(OBJECTS)}
            ours.pump([("PUT", f"/{name}", data) for name, data in contents.items()], connections=1)
            for name, data in contents.items():
                (root / name).write_bytes(data)
            os.sync()
            script = work / "load.lua"
            script.write_text(SCRIPT.format(size=size, part=part or 0, objects=OBJECTS))
            _warming, *rounds = [
                [requests_per_second(server, script) for server in (ours, stock, uncorked)] for _ in range(1 + ROUNDS)
            ]
            ratios = sorted(own / max(peers) for own, *peers in rounds)
            speeds = [f"{median(column):.0f}" for column in zip(*rounds)]
            rows.append([load, *speeds, f"{median(ratios):.2f}", f"{ratios[0]:.2f} to {ratios[-1]:.2f}"])
    table(["requests a second", "tierstream", "nginx", "without nopush", "ratio", "its range"], *rows)
