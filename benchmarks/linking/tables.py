"""The three comparisons, as Markdown tables. Scores are in percent."""

from __future__ import annotations

import json
import statistics
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.linking import box_peers, point_peers, scores, tuning
from benchmarks.linking.crowd import crowd
from benchmarks.linking.processes import Cost, run_link, run_peer
from benchmarks.pages import table

LINK = "`jaxmtt link`"
Row = dict[str, Any]


def speed(sizes: Sequence[int], repeats: int, with_link: bool) -> str:
    """`link` with a cold and a warm cache, in turns with trackpy. Costs are medians."""
    # The crowds need no adaptive search, and trackpy is quicker without it.
    settings, rows = tuning.stored("crowd")["trackpy"] | {"adapts": False}, []
    for size in sizes:
        truth, runs = crowd(size), []
        for _ in range(repeats):
            with tempfile.TemporaryDirectory() as scratch:
                data = _hide_truth(truth, Path(scratch))
                found = {"trackpy, tuned": _point_peer("trackpy", settings, data, truth)}
                for cache in ("cold", "warm") if with_link else ():
                    found[f"{LINK}, {cache}"] = _link_points(data, truth, cache)
                runs.append(found)
        seconds = {name: statistics.median(run[name]["Seconds"] for run in runs) for name in found}
        for name, row in found.items():
            row |= {key: statistics.median(run[name][key] for run in runs) for key in _COSTS}
            ratio = {"× trackpy": seconds[name] / seconds["trackpy, tuned"]}
            scene = {"Targets at a time": size, "Detections": len(truth)}
            rows.append(_shown(scene | {"Linker": name} | row | ratio))
    note = f"Medians of {repeats} run(s). trackpy's settings: `{json.dumps(settings)}`."
    return f"{_markdown(rows)}\n\n{note}"


def points(sets: Mapping[str, Path], with_link: bool, with_peers: bool) -> str:
    """Every linker on each set. The cache of `link` is cold."""
    rows = []
    for scene, path in sets.items():
        truth = pd.read_csv(path)
        with tempfile.TemporaryDirectory() as scratch:
            data = _hide_truth(truth, Path(scratch))
            for title, name, settings in _peers(scene, point_peers.BASELINE) if with_peers else ():
                try:
                    found = _point_peer(name, settings, data, truth)
                except TimeoutError as error:
                    found = {"Seconds": str(error)}
                rows.append(_shown({"Set": scene, "Linker": title} | found))
            if with_link:
                rows.append(_shown({"Set": scene, "Linker": LINK} | _link_points(data, truth)))
    return _markdown(rows)


def boxes(sequences: Mapping[str, Path], with_link: bool, with_peers: bool) -> str:
    """Every tracker on each sequence, then mean scores, total seconds and the largest memory."""
    rows = []
    for scene, folder in sequences.items():
        data, truth = folder / "det.txt", folder / "gt.txt"
        with tempfile.TemporaryDirectory() as scratch:
            out = Path(scratch, "tracks.txt")
            for title, name, settings in _peers(scene, box_peers.BASELINE) if with_peers else ():
                cost = run_peer("box_peers", name, settings, data, out)
                rows.append(_shown(_box_row(scene, title, truth, out, cost)))
            if with_link:
                run = Path(scratch, "run")
                cost = run_link(data, run, Path(scratch, "cache"))
                row = _box_row(scene, LINK, truth, run / "tracks.txt", cost)
                rows.append(_shown(row | _stability(run)))
    frame = pd.DataFrame(rows)
    best = frame[frame["Tracker"].str.endswith(", tuned")].sort_values("HOTA")
    best = best.groupby("Sequence").tail(1).assign(Tracker="best tuned peer on each")
    means = dict.fromkeys(("HOTA", "IDF1", "MOTA"), "mean")
    totals = dict(zip(_COSTS, ("sum", "sum", "max"), strict=True))
    overall = pd.concat([frame, best]).groupby("Tracker", sort=False).agg(means | totals)
    return f"{_markdown(overall.reset_index().to_dict('records'))}\n\n{_markdown(rows)}"


_COSTS = ("Seconds", "CPU seconds", "Peak MB")


def _peers(scene: str, baseline: str) -> Iterator[tuple[str, str, tuning.Settings]]:
    yield baseline, baseline, {}
    for name, settings in tuning.stored(scene).items():
        yield name, name, {}
        yield f"{name}, tuned", name, settings


def _hide_truth(truth: pd.DataFrame, folder: Path) -> Path:
    truth.drop(columns="id").to_csv(folder / "points.csv", index=False)
    return folder / "points.csv"


def _point_peer(name: str, settings: tuning.Settings, data: Path, truth: pd.DataFrame) -> Row:
    cost = run_peer("point_peers", name, settings, data, out := data.with_name("peer.csv"))
    labels = pd.read_csv(out)["track"].to_numpy()
    return _point_row(truth, labels, scores.previous_of(truth["time"], labels), cost)


def _link_points(data: Path, truth: pd.DataFrame, folder: str = "run") -> Row:
    cost = run_link(data, run := data.with_name(folder), data.with_name("cache"))
    found = pd.read_csv(run / "detections.csv")
    labels, previous = (found[name].fillna(-1).to_numpy(int) for name in ("track", "previous"))
    true_previous = scores.previous_of(truth["time"], truth["id"])
    bands = {
        f"Right (stated), {band.low} to {band.high:g}": (
            f"{100 * band.share_right:.1f} ({100 * band.mean_probability:.1f})"
            if band.num_links
            else "no links"
        )
        for band in scores.calibration(true_previous, previous, found["link_probability"].values)
    }
    return _point_row(truth, labels, previous, cost) | _stability(run) | bands


def _point_row(truth: pd.DataFrame, labels: np.ndarray, previous: np.ndarray, cost: Cost) -> Row:
    true_previous = scores.previous_of(truth["time"], truth["id"])
    return {
        "IDF1": 100 * scores.idf1(truth["id"], labels),
        "Link F1": 100 * scores.link_f1(true_previous, previous),
    } | _costs(cost)


def _box_row(scene: str, title: str, truth: Path, tracks: Path, cost: Cost) -> Row:
    found = {name: 100 * score for name, score in scores.box_scores(truth, tracks).items()}
    return {"Sequence": scene, "Tracker": title} | found | _costs(cost)


def _costs(cost: Cost) -> Row:
    return dict(zip(_COSTS, (cost.seconds, cost.cpu_seconds, round(cost.megabytes)), strict=True))


def _stability(run: Path) -> Row:
    record = json.loads((run / "summary.json").read_text(encoding="utf-8"))
    return {"Stable": "yes" if record["links_stable"] else "no"}


def _shown(row: Row) -> Row:
    """Print a row as progress, and pass it on."""
    print(*map(_cell, row.values()), sep=" | ", file=sys.stderr, flush=True)
    return row


def _markdown(rows: Sequence[Row]) -> str:
    columns = list(dict.fromkeys(key for row in rows for key in row))
    return table(columns, [[_cell(row.get(key, "")) for key in columns] for row in rows])


def _cell(value: Any) -> str:
    return value if isinstance(value, str) else format(value, "," if type(value) is int else ",.1f")
