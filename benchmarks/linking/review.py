"""What a review is worth: the report's first questions, answered from the truth."""

from __future__ import annotations

import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmtt
from benchmarks.linking.scores import previous_of
from benchmarks.pages import table
from jaxmtt.io.export import input_rows
from jaxmtt.report.questions import questions

NUM_QUESTIONS = 50
# The report's list starts with the rows whose link is less likely than this.
_DOUBT = 0.8


def review(sets: Mapping[str, Path], num_seeds: int) -> str:
    """A link is wrong if a row's `previous`, blank included, is not the true one."""
    rows = []
    for name, path in sets.items():
        found = []
        for seed in range(num_seeds):
            with tempfile.TemporaryDirectory() as scratch:
                found += compare(pd.read_csv(path), seed, Path(scratch))
        each = pd.DataFrame(found).groupby("Questions", sort=False).agg(", ".join).reset_index()
        rows += [[name, *row] for row in each.to_numpy()]
    return f"{table(['Set', *each], rows)}\n\nEach cell has a figure for each seed, from 0."


def compare(truth: pd.DataFrame, seed: int, scratch: Path) -> Iterator[dict[str, str]]:
    """One run, and copies of it that are each corrected at other rows."""
    points, true = truth.drop(columns="id"), previous_of(truth["time"], truth["id"])
    before = jaxmtt.link(points, seed=seed, out=scratch / "run", progress=False)
    fit, is_wrong = jaxmtt.load(scratch / "run"), _rows(before["previous"]) != true
    listed, rng = questions(fit).detection, np.random.default_rng(seed)
    listed = input_rows(fit.data)[listed[fit.link_probability[listed] < _DOUBT]]
    orders = {
        "The report's first": listed,
        "Random rows": rng.permutation(len(true)),
        "Random rows of its list": rng.permutation(listed),
        # A row of the first frame can follow nothing, so this shows what more draws alone change.
        "None": np.argsort(truth["time"].to_numpy())[:1],
    }
    for index, (title, order) in enumerate(orders.items()):
        asked, out = order[:NUM_QUESTIONS], shutil.copytree(scratch / "run", scratch / str(index))
        answers = pd.DataFrame({"row": asked, "previous": true[asked], "linked": 1})
        after = jaxmtt.link(points, out=out, resume=True, corrections=answers, progress=False)
        row = {
            "Questions": title,
            "Wrong at first": str(is_wrong.sum()),
            "Alternative is true, %": _percent((_rows(before["alternative"]) == true)[is_wrong]),
            "Corrected directly": str(is_wrong[asked].sum()),
            "Removed in all": str(is_wrong.sum() - np.sum(_rows(after["previous"]) != true)),
            "Rows that keep their track, %": _percent(after["track"] == before["track"]),
        }
        print(*row.values(), sep=" | ", file=sys.stderr, flush=True)
        yield row


def _rows(column: pd.Series) -> np.ndarray:
    return column.fillna(-1).to_numpy(int)


def _percent(values: np.ndarray) -> str:
    return f"{100 * np.mean(values):.1f}"
