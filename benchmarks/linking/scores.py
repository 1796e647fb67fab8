"""Scores against the truth. They share no code with jaxmtt. Labels of -1 are in no track."""

from __future__ import annotations

import itertools
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

BAND_EDGES = (0.5, 0.8, 0.95, 1.0)


class Band(NamedTuple):
    """The links whose probability is above `low` and at most `high`."""

    low: float
    high: float
    num_links: int
    mean_probability: float
    share_right: float


def idf1(truth: np.ndarray, labels: np.ndarray) -> float:
    """Identity F1 over detections, with tracks paired one to one. A lone detection is no track."""
    truth, labels = np.asarray(truth), np.asarray(labels)
    real, found = (
        (x >= 0) & pd.Series(x).duplicated(keep=False).to_numpy() for x in (truth, labels)
    )
    if not (both := real & found).any():
        return 0.0
    pairs = tuple(pd.factorize(x[both])[0] for x in (truth, labels))
    shared = sparse.coo_array((np.ones(both.sum()), pairs)).tocsr()
    # A true track may stay unpaired. Adding one to all weights leaves the best pairing as it is.
    shared.data += 1
    weights = sparse.hstack([shared, sparse.eye_array(shared.shape[0])], format="csr")
    paired = weights[min_weight_full_bipartite_matching(weights, maximize=True)]
    return float(2 * (paired - 1).sum() / (real.sum() + found.sum()))


def previous_of(time: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The row that each row follows in its track, or -1."""
    order = np.lexsort((time, labels))
    ordered = np.asarray(labels)[order]
    follows = (ordered[1:] == ordered[:-1]) & (ordered[1:] >= 0)
    previous = np.full(len(order), -1)
    previous[order[1:][follows]] = order[:-1][follows]
    return previous


def link_f1(true_previous: np.ndarray, previous: np.ndarray) -> float:
    """F1 over the links between successive detections of a track."""
    right = np.sum((previous == true_previous) & (previous >= 0))
    return float(2 * right / max(np.sum(previous >= 0) + np.sum(true_previous >= 0), 1))


def calibration(
    true_previous: np.ndarray, previous: np.ndarray, probability: np.ndarray
) -> list[Band]:
    """How often the links in each band of probability are right. An empty band has NaN."""
    bands = []
    for low, high in itertools.pairwise(BAND_EDGES):
        inside = (previous >= 0) & (probability > low) & (probability <= high)
        values = probability[inside], (previous == true_previous)[inside]
        means = (float(x.mean()) if len(x) else np.nan for x in values)
        bands.append(Band(low, high, int(inside.sum()), *means))
    return bands


def box_scores(truth: Path, tracks: Path) -> dict[str, float]:
    """HOTA, IDF1 and MOTA of two MOTChallenge files, by TrackEval.

    A truth of nine columns has classes, and boxes on its distractors are not counted.
    """
    import trackeval

    true_rows = np.loadtxt(truth, delimiter=",", ndmin=2)
    frames = [float(line.partition(",")[0]) for line in tracks.read_text().split()]
    quiet = {"PRINT_CONFIG": False}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "run/data").mkdir(parents=True)
        Path(folder, "run/data/scene.txt").write_bytes(tracks.read_bytes())
        Path(folder, "truth.txt").write_bytes(truth.read_bytes())
        config = {
            "BENCHMARK": "MOT17" if true_rows.shape[1] == 9 else "MOT15",
            "GT_FOLDER": folder,
            "GT_LOC_FORMAT": "{gt_folder}/truth.txt",
            "TRACKERS_FOLDER": folder,
            "TRACKERS_TO_EVAL": ["run"],
            "SKIP_SPLIT_FOL": True,
            "SEQ_INFO": {"scene": int(max([true_rows[:, 0].max(), *frames]))},
        }
        dataset = trackeval.datasets.MotChallenge2DBox(config | quiet)
        raw = dataset.get_raw_seq_data("run", "scene")
    data, metrics = dataset.get_preprocessed_seq_data(raw, "pedestrian"), trackeval.metrics
    return {
        "HOTA": float(np.mean(metrics.HOTA().eval_sequence(data)["HOTA"])),
        "IDF1": float(metrics.Identity(dict(quiet)).eval_sequence(data)["IDF1"]),
        "MOTA": float(metrics.CLEAR(dict(quiet)).eval_sequence(data)["MOTA"]),
    }
