"""The load and the checks of recorders.sh. Usage: cameras.py URL PID_OF_THE_DISK"""

import json
import os
import random
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from urllib.parse import urlsplit

CAMERAS, FRAME_BYTES, FRAMES_PER_SECOND, SECONDS = 50, 50_000, 10, 240
KEEP_BYTES, PIECE_SECONDS = 1_000_000_000, 10
STALL_AT, STALL_SECONDS = 215, 5

ADDRESS, DISK = urlsplit(sys.argv[1]).netloc, int(sys.argv[2])
NOISE = random.Random(0).randbytes(1 << 24)
FRAMES = SECONDS * FRAMES_PER_SECOND


def frame(camera, number):
    start = random.Random(camera * FRAMES + number).randrange(len(NOISE) - FRAME_BYTES)
    return NOISE[start : start + FRAME_BYTES]


def ask(method, target, body=None):
    connection = HTTPConnection(ADDRESS, timeout=120)
    connection.request(method, target, body)
    response = connection.getresponse()
    answer = response.read()
    assert response.status < 300, answer
    return answer


def record(camera):
    """Returns the longest that a frame was sent behind its time."""
    began, lateness = time.monotonic() + camera * PIECE_SECONDS / CAMERAS, [0]

    def frames():
        for number in range(FRAMES):
            due = began + number / FRAMES_PER_SECOND
            time.sleep(max(0, due - time.monotonic()))
            yield frame(camera, number)
            lateness.append(time.monotonic() - due)

    time.sleep(began - min(began, time.monotonic()))
    ask("PUT", f"/objects/cameras/{camera:02}/take?split={PIECE_SECONDS}s", frames())
    return max(lateness)


def watch(seconds):
    """Returns the greatest age of a checkpoint in that time."""
    end, lags = time.monotonic() + seconds, []
    while time.monotonic() < end:
        lags.append(json.loads(ask("GET", "/api/status"))["recordings"]["lag_seconds"])
        time.sleep(0.2)
    return max(lags)


def verify(camera):
    """Returns how much is kept, which must be the end of what was sent, with no gap."""
    kept = ask("GET", f"/footage/cameras/{camera:02}/?class=best-effort")
    sent = b"".join(frame(camera, number) for number in range(FRAMES - len(kept) // FRAME_BYTES - 1, FRAMES))
    assert sent.endswith(kept), f"camera {camera} has wrong bytes"
    return len(kept)


with ThreadPoolExecutor(CAMERAS) as threads:
    cameras = [threads.submit(record, camera) for camera in range(CAMERAS)]
    usual_lag, before = watch(STALL_AT), json.loads(ask("GET", "/api/status"))
    try:
        os.kill(DISK, signal.SIGSTOP)
        time.sleep(STALL_SECONDS)
    finally:
        os.kill(DISK, signal.SIGCONT)
    stall_lag = watch(SECONDS - STALL_AT - STALL_SECONDS)
    lateness = max(camera.result() for camera in cameras)

time.sleep(5)
kept, status = [verify(camera) for camera in range(CAMERAS)], json.loads(ask("GET", "/api/status"))
sent, removed = CAMERAS * FRAMES * FRAME_BYTES, status["retention_removed_bytes"]
assert sum(kept) + removed == sent, "some bytes are neither kept nor removed"
assert KEEP_BYTES * 0.98 < sum(kept) <= KEEP_BYTES, f"{sum(kept)} bytes are kept"
print(f"  sent {sent / 1e6:.0f} MB; {sum(kept) / 1e6:.0f} MB read back, {min(kept) / 1e6:.0f} to {max(kept) / 1e6:.0f} MB a camera")
print(f"  oldest checkpoint {usual_lag:.1f} s before the stall, {stall_lag:.1f} s after; latest frame {lateness:.2f} s")
print(f"  underruns {before['underruns']} before the stall, {status['underruns']} in all; refusals {status['refused']}")
