#!/usr/bin/env python3
"""The memory and the time that eight listers of one folder of 200,000 files take, while it is still and while it changes.

docs/libraries.md has the method.
"""

import os
import time
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

from harness import Tierstream, table, workplace

FILES, LISTERS = int(os.environ.get("FILES", 200_000)), 8
SETTINGS = 'dram.size = "16 MiB"\nlibraries = [{ name = "stills", path = "stills", model = "nvme" }]'


def count_files(server: Tierstream) -> int:
    count, after = 0, ""
    while after is not None:
        page = server.json(f"/api/objects?prefix=stills/&delimiter=/&after={after}")
        count += sum(entry["name"].endswith(".jpg") for entry in page["objects"])
        after = page["next"]
    return count


def run(work: Path, is_changing: bool) -> list[str]:
    with Tierstream(work, SETTINGS) as server, ThreadPoolExecutor(LISTERS) as threads:
        idle, began = server.megabytes(), time.monotonic()
        listers = [threads.submit(count_files, server) for _ in range(LISTERS)]
        while wait(listers, timeout=0.01).not_done:
            if is_changing:
                (work / "stills/upload.part").touch()
                (work / "stills/upload.part").unlink()
        assert all(lister.result() == FILES for lister in listers)
        figures = [idle, server.megabytes("VmHWM"), time.monotonic() - began, server.cpu_seconds()]
    return ["changing" if is_changing else "still", *(f"{figure:.0f}" for figure in figures)]


with workplace(1) as work:
    (work / "stills").mkdir()
    for number in range(FILES):
        (work / f"stills/front-door-camera-{number:08}.jpg").touch()
    table(["folder", "idle MB", "peak MB", "seconds", "of processor"], run(work, False), run(work, True))
