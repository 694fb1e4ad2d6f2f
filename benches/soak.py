#!/usr/bin/env python3
"""Plays, seeks, disconnects, uploads and deletes for half an hour, and fails if the server keeps anything of them.

docs/reference/benchmarks.md has the method. MINUTES sets another length.
"""

import os
import random
import socket
import struct
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPException

from harness import Tierstream, table, workplace

SECONDS = float(os.environ.get("MINUTES", 30)) * 60
WARMING, SPELLS, REST = SECONDS / 30, 3, 10
VIEWERS, UPLOADERS, TITLES, TITLE_BYTES = 80, 4, 40, 30_000_000
NOISE = random.Random(0).randbytes(TITLE_BYTES + TITLES)

# A page of the heap stays while anything lies on it, so memory may end this much higher.
MEMORY_TOLERANCE = 1.02

SETTINGS = """
dram.size = "64 MiB"
admission.pause_after = "3 s"
fast.devices = [{ path = "fast", size = "1 GB", drive_writes_per_day = "unlimited" }]
disks.devices = [{ path = "disk", size = "2 GB", model = "hdd-7200" }]
"""


def contents(number, size):
    return memoryview(NOISE)[number : number + size]


def hang_up(connection, dice):
    """Closes it, half of the time with a reset."""
    if connection.sock and dice.random() < 0.5:
        connection.sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection.close()


def view(server, dice, _name):
    """Plays a title from a few places, leaving each request before its end, and yields what it does."""
    number, rate = min(dice.randrange(TITLES), dice.randrange(TITLES)), dice.choice([250, 1000, 2000]) * 1000
    for seeks in range(dice.randint(1, 4)):
        at, connection = dice.randrange(TITLE_BYTES // 2) if seeks else 0, server.connect()
        headers = {"Range": f"bytes={at}-", "User-Agent": str(id(dice))}
        connection.request("GET", f"/objects/titles/{number}?rate={rate}B/s", headers=headers)
        with connection.getresponse() as answer:
            if answer.status == 503:
                connection.close()
                yield "refusals"
                return time.sleep(1)
            for _ in range(dice.randrange(60)):
                data = answer.read(rate // 10)
                assert len(data) == rate // 10 and NOISE.startswith(data, number + at), "wrong bytes"
                at += len(data)
                pauses = dice.random() < 0.002
                yield from ["pauses"] * pauses
                time.sleep(8 if pauses else 0.1)
        hang_up(connection, dice)
        yield from ["seeks" if seeks else "plays", "disconnects"]


def upload(server, dice, name):
    """Stores an object, reads it back and deletes it, or else leaves in the middle."""
    body, connection = contents(dice.randrange(TITLES), int(10 ** dice.uniform(2, 7))), server.connect()
    target = f"/objects/uploads/{name}"
    if dice.random() < 0.2:
        connection.request("PUT", target, body[: len(body) // 2], {"Content-Length": len(body)})
        hang_up(connection, dice)
        yield "broken uploads"
        return
    for method, sent, deed in [("PUT", body, "uploads"), ("GET", None, "reads"), ("DELETE", None, "deletes")]:
        connection.request(method, target, sent)
        answer = connection.getresponse()
        data = answer.read()
        assert answer.status < 300 and (method != "GET" or data == body), (method, answer.status)
        yield deed
    connection.close()


def spell(server, seconds, seed):
    def act(client):
        dice, deeds, end = random.Random(f"{seed} {client}"), Counter(), time.monotonic() + seconds
        while time.monotonic() < end:
            try:
                deeds.update((view if client < VIEWERS else upload)(server, dice, dice.getrandbits(64)))
            except (OSError, HTTPException):
                deeds["failures"] += 1
        return deeds

    with ThreadPoolExecutor(VIEWERS + UPLOADERS) as clients:
        return sum(clients.map(act, range(VIEWERS + UPLOADERS)), Counter())


def resources_held(server):
    time.sleep(REST)
    descriptors, status = server.descriptors(), server.json("/api/status")
    return {
        # Not the program's code, whose pages the kernel drops and reads again as it likes.
        "memory, MB": round(server.megabytes("RssAnon"), 1),
        "descriptors": descriptors,
        "streams": sum(status["streams"].values()),
        "DRAM reserved, bytes": status["dram"]["reserved_bytes"],
        "DRAM in use, bytes": status["dram"]["used_bytes"],
        "disk in use, bytes": status["devices"][0]["used_bytes"],
        "objects": status["objects"],
    }


with workplace(4) as work, Tierstream(work, SETTINGS) as server:
    server.pump([("PUT", f"/objects/titles/{it}", contents(it, TITLE_BYTES)) for it in range(TITLES)], connections=1)
    # The pool's pages become resident as they are first used, so the count begins once they have been.
    spell(server, WARMING, "warming")
    counts, deeds = [resources_held(server)], Counter()
    for seed in range(SPELLS):
        print(f"spell {seed + 1} of {SPELLS} begins at {counts[-1]['memory, MB']} MB", file=sys.stderr)
        deeds += spell(server, SECONDS / SPELLS, seed)
        counts.append(resources_held(server))
    underruns = server.json("/api/status")["underruns"]

minutes = [f"{spell * SECONDS / SPELLS / 60:g}" for spell in range(SPELLS + 1)]
table(["after minutes", *minutes], *([what, *(count[what] for count in counts)] for what in counts[0]))
print(f"\n{', '.join(f'{count} {deed}' for deed, count in deeds.most_common())}, {underruns} underruns")
first, last = counts[0], counts[-1]
grown = [what for what in first if last[what] > first[what] * (MEMORY_TOLERANCE if "MB" in what else 1)]
if grown or deeds["failures"]:
    sys.exit(f"failures: {deeds['failures']}; grown: {grown}")
