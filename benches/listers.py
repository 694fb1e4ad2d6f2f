#!/usr/bin/env python3
"""The memory and the processor time that eight listers of one folder of 200,000 files take, while it is still and while it changes.

docs/reference/benchmarks.md has the method.
"""

import os
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

from harness import Tierstream, table, workplace

FILES, LISTERS, PAGES, PAGE = int(os.environ.get("FILES", 200_000)), 8, 10, 1000
SETTINGS = 'dram.size = "16 MiB"\nlibraries = [{ name = "stills", path = "stills", model = "nvme" }]'


def name(number: int) -> str:
    return f"stills/front-door-camera-{number:08}.jpg"


def page_through(server: Tierstream, start: int) -> None:
    for after in range(start, start + PAGES * PAGE, PAGE):
        page = server.json(f"/api/objects?prefix=stills/&limit={PAGE}&after={name(after)}")
        assert [entry["name"] for entry in page["objects"]] == [name(after + 1 + step) for step in range(PAGE)]


def run(work: Path, is_changing: bool) -> list[str]:
    with Tierstream(work, SETTINGS) as server, ThreadPoolExecutor(LISTERS) as threads:
        idle = server.megabytes()
        listers = [threads.submit(page_through, server, FILES // LISTERS * lister) for lister in range(LISTERS)]
        while wait(listers, timeout=0.01).not_done:
            if is_changing:
                (work / "stills/upload.part").touch()
                (work / "stills/upload.part").unlink()
        for lister in listers:
            lister.result()
        figures = [idle, server.megabytes("VmHWM"), server.cpu_seconds()]
    return ["changing" if is_changing else "still", *(f"{figure:.1f}" for figure in figures)]


with workplace(1) as work:
    (work / "stills").mkdir()
    for number in range(FILES):
        (work / name(number)).touch()
    table(["folder", "idle MB", "peak MB", "processor seconds"], run(work, False), run(work, True))
