#!/usr/bin/env python3
"""Viewers of one node and of three, with modelled disks, behind the shipped HAProxy configuration.

docs/reference/benchmarks.md has the method. Usage: fleet.py RIG_FOLDER

TIERSTREAM names a binary to use in place of a release build.
"""

import json
import os
import random
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from http.client import HTTPConnection, HTTPException
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
RATE, SECONDS, TITLES, ARRIVE_WITHIN = 200_000, 30, 300, 12
PLAYER_BUFFER, START_WITHIN = 2, 3
DISK = '{ bandwidth = "15 MB/s", latency = "8 ms" }'
NO_ROOM = 'model = { bandwidth = "100 kB/s", latency = "1 ms" }'
NOISE = random.Random(0).randbytes(RATE * SECONDS + TITLES)

SETTINGS = """
dram = {{ size = "256 MiB", cache = false }}
disks.devices = [{{ path = "disk", size = "2500 MB", model = {disk} }}]
rules = [{{ prefix = "", rate = "{rate} B/s", remote = "write-through" }}]
server.listen = "127.0.0.1:{port}"
[remote]
bucket = "media"
endpoint = "http://127.0.0.1:17480"
access_key_id = "test"
secret_access_key = "testtest"
{remote}
"""


def ask(port, method, target, body=None, headers={}):
    connection = HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request(method, target, body, headers)
    return connection.getresponse()


def launch(stack, command, folder, port):
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, env={**os.environ, "RUST_LOG": "error"})
    stack.callback(lambda: (process.kill(), process.wait()))
    while socket.socket().connect_ex(("127.0.0.1", port)):
        assert process.poll() is None, f"{command} did not start"
        time.sleep(0.1)
    return process


def start(stack, work, count, disk, remote):
    """Starts nodes on the ports after 17500, and HAProxy on that one. Returns the nodes."""
    nodes, balancer = [], (ROOT / "config/deploy/haproxy.cfg").read_text().replace(":8080", ":17500")
    for number in range(1, count + 1):
        folder, port = work / f"{count}-{number}", 17500 + number
        folder.mkdir(exist_ok=True)
        (folder / "tierstream.toml").write_text(SETTINGS.format(disk=disk, rate=RATE, port=port, remote=remote))
        subprocess.run([binary, "init"], cwd=folder, check=True, capture_output=True)
        nodes.append(launch(stack, [binary, "serve"], folder, port))
        balancer = balancer.replace(f"192.0.2.{number}:7420", f"127.0.0.1:{port}")
    (work / "haproxy.cfg").write_text("".join(it for it in balancer.splitlines(True) if "192.0.2." not in it))
    launch(stack, ["haproxy", "-q", "-db", "-f", "haproxy.cfg"], work, 17500)
    return nodes


def store(title):
    assert ask(17500, "PUT", f"/objects/{title}?class=best-effort", NOISE[title:][: RATE * SECONDS]).status < 300


def watch(title):
    time.sleep(title * ARRIVE_WITHIN / TITLES)
    asked, step, began = time.monotonic(), RATE // 4, None
    try:
        response = ask(17500, "GET", f"/objects/{title}", headers={"User-Agent": str(title)})
        if response.status != 200:
            return "refused" if response.status == 503 else "cut"
        for offset in range(0, RATE * SECONDS, step):
            if response.read(step) != NOISE[title + offset : title + offset + step]:
                return "cut"
            began = began or time.monotonic()
            lead = began + offset / RATE - time.monotonic()
            if lead < -PLAYER_BUFFER:
                return "stalled"
            time.sleep(max(0, lead))
    except (OSError, HTTPException):
        return "cut"
    return "clean" if began - asked <= START_WITHIN else "slow"


def play(label, work, count, remote, kill=False):
    with ExitStack() as stack, ThreadPoolExecutor(TITLES) as threads:
        nodes, verdicts = start(stack, work, count, DISK, remote), threads.map(watch, range(TITLES))
        if kill:
            time.sleep(ARRIVE_WITHIN + 8)
            streams = json.load(ask(17501, "GET", "/api/status"))["streams"]
            label += f" with its {streams['active']} viewers"
            nodes[0].kill()
        verdicts = Counter(verdicts)
    print(f"{label}: {dict(verdicts)}", flush=True)
    return verdicts["clean"]


if len(sys.argv) != 2:
    sys.exit(__doc__)
binary = os.environ.get("TIERSTREAM")
if not binary:
    subprocess.run(["cargo", "build", "--release"], cwd=ROOT, check=True)
    binary = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "release/tierstream"

with tempfile.TemporaryDirectory(dir=os.environ.get("TMPDIR", "/var/tmp")) as work, ExitStack() as store_stack:
    work, ceph, clean = Path(work), Path(sys.argv[1]) / "ceph-s3", {}
    store_stack.callback(subprocess.run, [ceph, "down", work / "ceph"])
    subprocess.run([ceph, "up", work / "ceph"], check=True)
    for count in (1, 3):
        with ExitStack() as stack, ThreadPoolExecutor(4) as threads:
            start(stack, work, count, '"nvme"', NO_ROOM)
            list(threads.map(store, range(TITLES)))
        clean[count] = play(f"{count} from their disks alone", work, count, NO_ROOM)
    print(f"ratio {clean[3] / clean[1]:.2f}")
    play("3, of which one is killed", work, 3, NO_ROOM, kill=True)
    play("3, also from the store", work, 3, "")
