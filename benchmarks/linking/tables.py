"""The comparisons, as Markdown tables. Scores are in percent."""

from __future__ import annotations

import atexit
import functools
import json
import os
import shutil
import statistics
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

import jaxmtt
from benchmarks.linking import box_peers, point_peers, scores, tuning
from benchmarks.linking.crowd import crowd
from benchmarks.linking.processes import Cost, run_command, run_link, run_peer
from benchmarks.pages import table

LINK = "`jaxmtt link`"
_SEEDS = 0, 1, 2
Row = dict[str, Any]


def speed(sizes: Sequence[int], repeats: int, with_link: bool) -> str:
    """`link` with a cold store, and on another crowd with that store. Costs are medians."""
    # The crowds need no adaptive search, and trackpy is quicker without it.
    settings, rows = tuning.stored("crowd")["trackpy"] | {"adapts": False}, []
    for size in sizes:
        truth, other, runs = crowd(size), crowd(size, seed=1), []
        for _ in range(repeats):
            with tempfile.TemporaryDirectory() as scratch:
                data = _hide_truth(truth, Path(scratch))
                found = {"trackpy, tuned": _point_peer("trackpy", settings, data, truth)}
                for kind, scene in {"cold": other, "warm": truth}.items() if with_link else ():
                    data = _hide_truth(scene, Path(scratch))
                    found[f"{LINK}, {kind}"] = _link_points(data, scene, Path(scratch, "store"))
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
    """Mean scores and total seconds of every linker, and then each set's own."""
    rows = []
    for scene, path in sets.items():
        truth = pd.read_csv(path)
        with tempfile.TemporaryDirectory() as scratch:
            data, found = _hide_truth(truth, Path(scratch)), {}
            for title, name, settings in _peers(scene, point_peers.BASELINE) if with_peers else ():
                found[title] = _point_peer(name, settings, data, truth)
            if with_link:
                found[f"{LINK}, cold"] = _link_points(data, truth, Path(scratch, "store"))
                runs = pd.DataFrame([_link_points(data, truth, _warm_store(), x) for x in _SEEDS])
                means = runs[["IDF1", "Link F1", *_COSTS[:2]]].mean().to_dict()
                stable = {"Stable": f"{(runs.Stable == 'yes').sum()} of {len(runs)}"}
                found[f"{LINK}, warm"] = runs.to_dict("records")[0] | means | stable
            rows += [_shown({"Set": scene, "Linker": name} | row) for name, row in found.items()]
    totals = {"IDF1": "mean", "Link F1": "mean", "Seconds": "sum", "CPU seconds": "sum"}
    overall = pd.DataFrame(rows).groupby("Linker", sort=False).agg(totals)
    if with_peers:
        overall["× trackpy"] = overall.Seconds / overall.Seconds["trackpy, tuned"]
    return f"{_markdown(overall.reset_index().to_dict('records'))}\n\n{_markdown(rows)}"


def reuse() -> str:
    """A long thin film beside a crowd of its size, and repeated calls in one Python process."""
    rng, rows = np.random.default_rng(0), []
    x, y = (np.array([[0, 0], [2000, 0]]) + rng.normal(size=(20_000, 2, 2)).cumsum(axis=0)).T
    time, label = np.tile(np.arange(20_000), 2), np.repeat([0, 1], 20_000)
    film = pd.DataFrame({"time": time, "id": label, "x": x.ravel(), "y": y.ravel()})
    with tempfile.TemporaryDirectory() as scratch:
        for name, truth in {"Two particles": film, "A crowd": crowd(365)}.items():
            for kind in "cold", "again":
                found = _link_points(_hide_truth(truth, Path(scratch)), truth, Path(scratch, name))
                kept = {key: found[key] for key in ("IDF1", "Seconds", "Stable")}
                rows.append(_shown({"Run": f"{name}, {kind}", "Detections": len(truth)} | kept))
        os.environ["JAXMTT_CACHE_DIR"] = str(Path(scratch, "store"))
        for call, size in enumerate((30, 25, 35), 1):
            truth, began = crowd(size, seed=call), perf_counter()
            linked = jaxmtt.link(truth.drop(columns="id"), progress=False)
            found: Row = {"Seconds": perf_counter() - began}
            found["IDF1"] = 100 * scores.idf1(truth["id"], linked["track"].to_numpy(int))
            found["Stable"] = "yes" if linked.attrs["links_stable"] else "no"
            rows.append(_shown({"Run": f"Python, call {call}", "Detections": len(truth)} | found))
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
                for kind, store in {"cold": Path(scratch, "store"), "warm": _warm_store()}.items():
                    cost = run_link(data, run, store)
                    row = _box_row(scene, f"{LINK}, {kind}", truth, run / "tracks.txt", cost)
                    rows.append(_shown(row | _stability(run)))
    frame = pd.DataFrame(rows)
    best = frame[frame["Tracker"].str.endswith(", tuned")].sort_values("HOTA")
    best = best.groupby("Sequence").tail(1).assign(Tracker="best tuned peer on each")
    means = dict.fromkeys(("HOTA", "IDF1", "MOTA"), "mean")
    totals = dict(zip(_COSTS, ("sum", "sum", "max"), strict=True))
    overall = pd.concat([frame, best]).groupby("Tracker", sort=False).agg(means | totals)
    return f"{_markdown(overall.reset_index().to_dict('records'))}\n\n{_markdown(rows)}"


_COSTS = ("Seconds", "CPU seconds", "Peak MB")


@functools.cache
def _warm_store() -> Path:
    """One that `jaxmtt compile` has filled, from its simulated tables."""
    store = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, store)
    run_command(store, "compile")
    return store


def _peers(scene: str, baseline: str) -> Iterator[tuple[str, str, tuning.Settings]]:
    yield baseline, baseline, {}
    for name, settings in tuning.stored(scene).items():
        yield f"{name}, tuned", name, settings


def _hide_truth(truth: pd.DataFrame, folder: Path) -> Path:
    truth.drop(columns="id").to_csv(folder / "points.csv", index=False)
    return folder / "points.csv"


def _point_peer(name: str, settings: tuning.Settings, data: Path, truth: pd.DataFrame) -> Row:
    cost = run_peer("point_peers", name, settings, data, out := data.with_name("peer.csv"))
    labels = pd.read_csv(out)["track"].to_numpy()
    return _point_row(truth, labels, scores.previous_of(truth["time"], labels), cost)


def _link_points(data: Path, truth: pd.DataFrame, store: Path, seed: int = 0) -> Row:
    cost = run_link(data, run := data.with_name("run"), store, seed)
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
