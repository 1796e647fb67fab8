"""The cost of a whole process, from start-up to its last file."""

from __future__ import annotations

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

PEER_SECONDS = 180
_TIMED_OUT = 124


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def run_peer(module: str, name: str, settings: Mapping[str, Any], data: Path, out: Path) -> Cost:
    """Run one of `point_peers` or `box_peers`, for at most `PEER_SECONDS`."""
    command = "-m", f"benchmarks.linking.{module}", name, json.dumps(settings), data, out
    return measure(*command, limit=PEER_SECONDS)


def run_link(data: Path, out: Path, store: Path, seed: int = 0) -> Cost:
    """Run plain `jaxmtt link`. Its store of programs is cold if the folder `store` is new."""
    return run_command(store, "link", data, "--out", out, "--seed", seed, "--overwrite")


def run_command(store: Path, *words: Any) -> Cost:
    return measure("-c", "from jaxmtt.cli import main; main()", *words, JAXMTT_CACHE_DIR=str(store))


def measure(*arguments: Any, limit: float = 0, **variables: str) -> Cost:
    """Run Python with the arguments, in the checkout. Past a `limit`, raise `TimeoutError`."""
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    # A child's peak memory starts at its parent's, so a small process stands in between.
    done = subprocess.run(
        [sys.executable, "-m", __name__, str(limit), sys.executable, *map(str, arguments)],
        cwd=Path(__file__).parents[2],
        env=environment | variables,
        capture_output=True,
        text=True,
    )
    if done.returncode == _TIMED_OUT:
        raise TimeoutError(f"over {limit:g}")
    if done.returncode:
        raise RuntimeError(f"{arguments} failed:\n{done.stderr[-2000:]}")
    return Cost(*json.loads(done.stdout))


if __name__ == "__main__":
    began = time.perf_counter()
    try:
        limit = float(sys.argv[1]) or None
        status = subprocess.run(sys.argv[2:], stdout=sys.stderr, timeout=limit).returncode
    except subprocess.TimeoutExpired:
        status = _TIMED_OUT
    seconds, usage = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps([seconds, usage.ru_utime + usage.ru_stime, peak / 1e6]))
    sys.exit(status)
