#!/usr/bin/env python3
"""The processor time and memory of 5,000 slow streams, and of none, under tierstream and under nginx.

docs/reference/benchmarks.md has the method.
"""

import os
import random
import socket
import time

from harness import LOOPBACK, Nginx, Tierstream, table, workplace

STREAMS, RATE, TITLE_SECONDS = 5000, 16_000, 55
ARRIVE_WITHIN, PLAY_FOR, IDLE_FOR = 10, 30, 10
TICK, START_BUFFER, FULL_BUFFER, START_WITHIN = 0.25, 0.5, 2, 3
NOISE = random.Random(0).randbytes(RATE * TITLE_SECONDS + STREAMS)

SETTINGS = 'disks.devices = [{ path = "disk", size = "4600 MB" }]'


def title(number):
    return NOISE[number : number + RATE * TITLE_SECONDS]


class Listener:
    """Plays one title through a small buffer, and checks every byte."""

    def __init__(self, port, number):
        self.number, self.opened = number, time.monotonic()
        self.received, self.started, self.has_head, self.fault = 0, None, False, None
        self.link = socket.socket()
        self.link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RATE)
        self.link.connect((LOOPBACK, port))
        self.link.sendall(f"GET /objects/{number}?rate={RATE}B/s HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        self.link.setblocking(False)

    def tick(self, now):
        played = (now - (self.started or now)) * RATE
        if self.received < played:
            self.fault = "stalled"
        elif not self.started and now - self.opened > START_WITHIN:
            self.fault = "slow to start"
        elif (room := int(played + FULL_BUFFER * RATE) - self.received) > 0:
            self.receive(room)
            self.started = self.started or (now if self.received >= START_BUFFER * RATE else None)

    def receive(self, room):
        try:
            data = self.link.recv(room)
        except BlockingIOError:
            return
        if not self.has_head:
            head, self.has_head, data = data.partition(b"\r\n\r\n")
            self.fault = None if head.startswith(b"HTTP/1.1 200") else "refused"
        if not NOISE.startswith(data, self.number + self.received):
            self.fault = self.fault or "corrupt"
        self.received += len(data)


def cores(server, work):
    cpu, began = server.cpu_seconds(), time.monotonic()
    work()
    return (server.cpu_seconds() - cpu) / (time.monotonic() - began)


def measure(server):
    listeners = []

    def play(seconds):
        began = time.monotonic()
        while (now := time.monotonic()) < began + seconds:
            arrived = min(STREAMS, (now + TICK - began) / ARRIVE_WITHIN * STREAMS)
            listeners.extend([Listener(server.port, number) for number in range(len(listeners), int(arrived))])
            for listener in listeners:
                if not listener.fault:
                    listener.tick(time.monotonic())
            time.sleep(max(0, now + TICK - time.monotonic()))

    os.sync()
    arriving, playing = cores(server, lambda: play(ARRIVE_WITHIN + 1)), cores(server, lambda: play(PLAY_FOR))
    faults = [listener.fault for listener in listeners]
    for listener in listeners:
        listener.link.close()
    time.sleep(5)
    return {
        "clean streams": faults.count(None),
        **{fault: faults.count(fault) for fault in ("stalled", "slow to start", "refused", "corrupt")},
        "cores while they arrive": round(arriving, 3),
        "cores while they play": round(playing, 3),
        "cores when idle": round(cores(server, lambda: time.sleep(IDLE_FOR)), 3),
        "most memory, MB": round(server.megabytes("VmHWM")),
    }


with workplace(5, "nginx") as work:
    with Tierstream(work, SETTINGS) as loading:
        loading.pump((("PUT", f"/objects/{number}", title(number)) for number in range(STREAMS)), connections=8)
    with Tierstream(work) as server:
        ours, status = measure(server), server.json("/api/status")
    (work / "disk/tierstream.volume").unlink()

    (work / "www/objects").mkdir(parents=True)
    for number in range(STREAMS):
        (work / f"www/objects/{number}").write_bytes(title(number))
    with Nginx(work, work / "www") as server:
        theirs = measure(server)

    table(["", "tierstream", "nginx"], *([name, ours[name], theirs[name]] for name in ours))
    ratio = ours["cores while they play"] / theirs["cores while they play"]
    print(f"\nProcessor time is {ratio:.2f} times that of nginx, which has every title in the page cache.")
    print(f"`dram.size` is {status['dram']['size_bytes'] / 1e6:.0f} MB. Underruns: {status['underruns']}.")
