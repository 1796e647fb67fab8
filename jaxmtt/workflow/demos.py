"""The two demonstrations. Each gives its fit, and a few lines that compare it with the truth."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxmtt.analysis.links import links_of
from jaxmtt.errors import InputError
from jaxmtt.formatting import format_number
from jaxmtt.io.checkpoint import holds_checkpoint
from jaxmtt.io.config import Config, load_config
from jaxmtt.io.csv_text import to_csv_text
from jaxmtt.io.export import added_columns
from jaxmtt.io.runs import holds_run, load_run
from jaxmtt.io.source import source_of
from jaxmtt.models.scenario import PAPER_PARAMETERS
from jaxmtt.workflow.commands import fit_file, link_file
from jaxmtt.workflow.fit import Fit
from jaxmtt.workflow.simulated import check_free, paper_tables, write_table

PAPER_DATA, CROWD_DATA = "paper-scenario.csv", "crowd.csv"
_TARGETS, _FRAMES, _SIDE = 30, 60, 60.0


def paper_demo(out: Path, sampler: Mapping[str, Any], overwrite: bool) -> tuple[Fit, str]:
    """Simulate the paper's scenario and fit it."""
    detections, _ = paper_tables(sampler.get("seed", 0))
    _write_input(out / PAPER_DATA, detections, overwrite)
    fit = fit_file(out / PAPER_DATA, load_config("paper"), out, {}, sampler, overwrite=True)
    lines = [f"{'quantity':<15}{'truth':>7}{'median':>9}  90% interval"]
    for name, truth in ({"num_targets": detections["target"].nunique()} | PAPER_PARAMETERS).items():
        estimate = fit.record["estimates"][name]
        median, low, high = (format_number(estimate[key]) for key in ("median", "q05", "q95"))
        lines.append(f"{name:<15}{truth:>7g}{median:>9}  {low} to {high}")
    return fit, "\n".join(lines)


def link_demo(out: Path, sampler: Mapping[str, Any], overwrite: bool) -> tuple[Fit, str]:
    """Simulate frames of a crowd and link them."""
    table = _crowd(sampler.get("seed", 0))
    _write_input(out / CROWD_DATA, table, overwrite)
    fit = link_file(out / CROWD_DATA, Config(), out, {}, sampler, overwrite=True)
    previous = added_columns(fit)["previous"].fillna(-1).to_numpy(int)
    wrong = np.sum((previous >= 0) & (previous != links_of(table["target"].to_numpy())))
    return fit, (
        f"In truth there are {_TARGETS} targets, and {wrong} of the {np.sum(previous >= 0):,} "
        "links are wrong.\nThe report plays the scene, and lets you review them."
    )


def _crowd(seed: int) -> pd.DataFrame:
    """Targets that swerve around the middle. A tenth are missed, and `target` -1 is false."""
    rng, frames = np.random.default_rng(seed), []
    position, velocity = rng.normal(0, _SIDE / 4, (_TARGETS, 2)), rng.normal(0, 1.5, (_TARGETS, 2))
    for frame in range(_FRAMES):
        velocity = rng.normal(0.95 * velocity - 0.01 * position, 0.45)
        position, seen = position + velocity, np.flatnonzero(rng.random(_TARGETS) < 0.9)
        false = rng.uniform(-_SIDE / 2, _SIDE / 2, (rng.poisson(2), 2))
        x, y = np.vstack([rng.normal(position[seen], 0.3), false]).round(2).T
        target = np.append(seen, np.full(len(false), -1))
        frames.append(pd.DataFrame({"frame": frame, "x": x, "y": y, "target": target}))
    return pd.concat(frames, ignore_index=True)


def _write_input(path: Path, table: pd.DataFrame, overwrite: bool) -> None:
    """An earlier demo in the folder may be replaced, but nothing else."""
    out = path.parent
    if holds_run(out):
        name = None if overwrite else source_of(load_run(out).data).name
        is_foreign = name not in (None, PAPER_DATA, CROWD_DATA)
    else:
        is_foreign = not overwrite and holds_checkpoint(out) and not path.exists()
    if is_foreign:
        raise InputError(
            f"{out} holds a run that is no demo; replace it (--overwrite), or choose another folder"
        )
    is_new = not (overwrite or holds_run(out) or holds_checkpoint(out))
    if is_new and path.exists() and path.read_bytes() != to_csv_text(table).encode():
        check_free([path], overwrite)
    write_table(path, table)
