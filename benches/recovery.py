#!/usr/bin/env python3
"""The memory, temporary space and time that `check` and a rebuild of the catalog take with 600,000 objects.

`recovery.py FOLDER` keeps the pool there, and uses it again the next time. It needs the Python package `crc32c`.
docs/reference/benchmarks.md has the method.
"""

import json
import os
import random
import re
import resource
import struct
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from crc32c import crc32c
from harness import binary, table, workplace

OBJECTS = int(os.environ.get("OBJECTS", 600_000))
DRAM_BYTES, OVERHEAD_BYTES = 4 << 20, 64_000_000
BOUND_BYTES = DRAM_BYTES + OVERHEAD_BYTES
BLOCK_BYTES, PAYLOAD_BYTES, FIRST_BLOCK, MANIFEST_FLAG = 4096, 4080, 256, 1 << 31

SETTINGS = f"""dram.size = "{DRAM_BYTES} B"
disks.layout = "mirror"
disks.devices = [{{ path = "disk0", size = "{OBJECTS * 9 + 20_000} kB" }}, {{ path = "disk1", size = "{OBJECTS * 9 + 20_000} kB" }}]
"""


def block(payload: bytes, owner: int, number: int) -> bytes:
    sealed = payload.ljust(PAYLOAD_BYTES, b"\0") + struct.pack("<QI", owner, number)
    return sealed + struct.pack("<I", crc32c(sealed))


def blocks_of(number: int, pool_id: int) -> bytes:
    """An object of 1 kB and its manifest. Neither its name nor its id says anything of its place."""
    name, identity = f"titles/{number * 2654435761 % 2**32:08x}.bin", random.getrandbits(63)
    columns = [{"disk": disk, "start": FIRST_BLOCK + 2 * number} for disk in (0, 1)]
    manifest = {"name": name, "id": identity, "pool": pool_id, "sequence": number + 1, "size": 1000, "modified_ms": 1_800_000_000_000}
    manifest["segments"] = [{"layout": "mirror", "len": 1, "unit": 1, "columns": columns}]
    text = json.dumps(manifest, separators=(",", ":")).encode()
    return block(name.encode(), identity, 0) + block(text, identity + number + 1, MANIFEST_FLAG)


def load(pool: Path) -> None:
    """Writes the disks as docs/reference/format.md has them, which is many times quicker than storing each object."""
    pool.mkdir(parents=True, exist_ok=True)
    (pool / "tierstream.toml").write_text(SETTINGS)
    subprocess.run([binary(), "init"], cwd=pool, check=True, capture_output=True)
    with open(pool / "disk0/tierstream.volume", "r+b", 1 << 20) as first, open(pool / "disk1/tierstream.volume", "r+b", 1 << 20) as second:
        pool_id = int(re.findall(rb'"pool":(\d+)', first.read(BLOCK_BYTES))[0])
        for disk in first, second:
            disk.seek(FIRST_BLOCK * BLOCK_BYTES)
        for number in range(OBJECTS):
            blocks = blocks_of(number, pool_id)
            first.write(blocks)
            second.write(blocks)


def cap_address_space() -> None:
    """The program's own file is mapped whole, and only a part of it is ever resident."""
    sizes = subprocess.run(["size", binary()], check=True, capture_output=True, text=True)
    resource.setrlimit(resource.RLIMIT_AS, [BOUND_BYTES + int(sizes.stdout.split()[9])] * 2)


def temporary_bytes(pid: int) -> int:
    """The length of the files that it has open and that have no name."""
    total = 0
    with suppress(OSError):
        for descriptor in Path(f"/proc/{pid}/fd").iterdir():
            if int(descriptor.name) > 2 and (status := descriptor.stat()).st_nlink == 0:
                total += status.st_size
    return total


def measure(pool: Path, title: str, *flags: str, less_protected: int = 0) -> tuple[str, int, int, int]:
    with tempfile.TemporaryFile() as report:
        command, began, most_temporary = [binary(), "check", "--json", *flags], time.monotonic(), 0
        process = subprocess.Popen(command, cwd=pool, stdout=report, preexec_fn=cap_address_space)
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            most_temporary = max(most_temporary, temporary_bytes(process.pid))
            time.sleep(0.05)
        seconds, (_, status, usage) = time.monotonic() - began, ended
        assert os.WIFEXITED(status), f"{title}: ended by signal {os.WTERMSIG(status)}"
        report.seek(0)
        said = json.load(report)
    assert said["objects"] == OBJECTS and len(said.get("less_protected", [])) == less_protected, title
    assert len(said.get("findings", [])) == bool(less_protected) and not said.get("dropped"), title
    print(f"{title}: {usage.ru_maxrss} KiB", file=sys.stderr, flush=True)
    return title, round(usage.ru_maxrss * 1024 / 1e6), round(most_temporary / 1e6), round(seconds)


def measure_all(pool: Path) -> None:
    if not (pool / "tierstream.toml").exists():
        load(pool)
    state = pool / "state"
    for catalog in state.glob("catalog.redb*"):
        catalog.unlink()
    rows = [measure(pool, title, "--rebuild-catalog") for title in ("--rebuild-catalog", "the same, beside an old catalog")]
    (state / "catalog.redb.old-1").unlink()
    rows += [measure(pool, "--quick", "--quick"), measure(pool, "check")]
    # This comes last: a child's most memory counts that of this process, which is about to read a long report.
    (pool / "disk1").rename(pool / "away")
    try:
        rows.append(measure(pool, "the same, with a disk absent", less_protected=OBJECTS))
    finally:
        (pool / "away").rename(pool / "disk1")
    table([f"{OBJECTS} objects", "most memory, MB", "temporary files, MB", "seconds"], *rows)
    print(f"\nThe catalog has {(state / 'catalog.redb').stat().st_blocks * 512 / 1e6:.0f} MB.")
    if any(megabytes * 1e6 > BOUND_BYTES for _, megabytes, _, _ in rows):
        sys.exit(f"that is more than `dram.size` and the overhead: {BOUND_BYTES / 1e6:.0f} MB")


with workplace(0 if sys.argv[1:] else OBJECTS * 22e-6, "size") as work:
    measure_all(Path(sys.argv[1]).resolve() if sys.argv[1:] else work)
