"""Reading a clean CSV, against `pandas.read_csv`: `python -m benchmarks.reading [ROWS ...]`."""

from __future__ import annotations

import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from jaxmtt import read_detections

_REPEATS = 5


def tables(rows: int) -> Iterator[tuple[str, pd.DataFrame, bool]]:
    """Each kind of table, with its name and whether it is saved with a header."""
    rng = np.random.default_rng(0)
    frame, label = np.arange(rows) // 500, rng.integers(1000, size=rows)
    x, y, a, b = rng.uniform(1, 500, (4, rows))
    points = pd.DataFrame({"time": frame, "id": label, "x": x, "y": y}).round(3)
    yield "time, id, x, y", points, True
    yield "the same, shuffled", points.sample(frac=1, random_state=0), True
    features = {"y": y, "x": x, "mass": a, "size": b, "ecc": a / 500, "frame": frame}
    yield "trackpy", pd.DataFrame(features), True
    boxes = points.assign(time=frame + 1, id=-1, width=a, height=b, score=x / 500).round(3)
    yield "MOTChallenge", boxes, False
    dates = np.datetime64("2025-06-01") + np.arange(rows).astype("timedelta64[s]")
    yield "dates, x, y", points.assign(time=dates), True
    days = (np.datetime64("2025-06-01") + frame).astype(str)
    yield "dates without a time of day", points.assign(time=days), True
    degrees = {"time": dates, "lon": 14 + x / 500, "lat": 45 + y / 500}
    yield "dates, longitude, latitude", pd.DataFrame(degrees).round({"lon": 6, "lat": 6}), True


def cpu_seconds(*jobs: tuple[Callable[[object], object], object]) -> np.ndarray:
    """The least CPU time of each job, taken in turns so that they share the machine's load."""
    seconds = np.empty((_REPEATS, len(jobs)))
    for repeat, job in np.ndindex(seconds.shape):
        function, argument = jobs[job]
        start = time.process_time()
        function(argument)
        seconds[repeat, job] = time.process_time() - start
    return seconds.min(axis=0)


def main(sizes: list[int]) -> None:
    """Print a Markdown table with a row for each size and kind of table."""
    print("| Table | Rows | `pandas.read_csv`, s | From the file | From the DataFrame |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder) / "table.csv"
        for rows in sizes:
            for name, frame, has_header in tables(rows):
                frame.to_csv(path, index=False, header=has_header)
                jobs = [(pd.read_csv, path), (read_detections, path), (read_detections, frame)]
                base, *ours = cpu_seconds(*jobs[: 2 + has_header])
                ratios = [f"{seconds / base:.1f}×" for seconds in ours] + [""]
                print(f"| {name} | {rows:,} | {base:.3f} | {ratios[0]} | {ratios[1]} |", flush=True)


if __name__ == "__main__":
    main([int(rows) for rows in sys.argv[1:]] or [55_000, 1_000_000])
