"""Problems with known answers. `python -m benchmarks.gpu.cases` makes the one in frames anew."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

import jaxmtt
from benchmarks.speed.common import paper
from jaxmtt import Detections, models

REFERENCE = Path(__file__).parents[2] / "tests/reference"
_NUM_FRAMES = 16


def case_of(sampler: str) -> tuple[models.Model, Detections, dict[str, Any]]:
    """The model, the data, and the posterior's `mean` and `mcse_mean` by quantity."""
    name, problem = ("frames", _frames) if sampler == "links" else ("paper", paper)
    return *problem(), json.loads((REFERENCE / f"{name}.json").read_text())["posterior"]


def _build(params: dict[str, Any]) -> models.Parts:
    return models.Parts(
        models.RandomWalk(params["diffusion"]),
        models.LinearSensor(0.3),
        models.GaussianBirth([0.0, 0.0], [100.0, 100.0]),
        models.Scans(0.3, params["clutter_rate"], 0.9, 0.97, 8.0, max_gap=2),
        models.UniformClutter(np.full(2, -40.0), np.full(2, 40.0)),
    )


def _frames() -> tuple[models.Model, Detections]:
    """The link sampler needs scans, which the paper's case does not have."""
    table = np.loadtxt(REFERENCE / "frames.csv", delimiter=",", skiprows=1)
    frame = table[:, 0].astype(int)
    data = Detections.from_arrays(frame, table[:, 1:], scan=frame, center=False)
    priors = {"diffusion": models.LogNormal(1.0, 1.0), "clutter_rate": models.LogNormal(1.0, 1.0)}
    return models.Model(priors, _build), data


def _write_frames() -> None:
    """Eight random walks in clutter, and the answers of a sampler that makes no links."""
    rng, rows = np.random.default_rng(0), []
    walks = rng.normal(0, 8, (8, 2)) + np.cumsum(rng.normal(size=(_NUM_FRAMES, 8, 2)), axis=0)
    for frame, places in enumerate(walks):
        seen = rng.normal(places[rng.random(8) < 0.9], 0.3)
        rows += [(frame, *x) for x in (*seen, *rng.uniform(-20, 20, (rng.poisson(1.5), 2)))]
    np.savetxt(REFERENCE / "frames.csv", rows, "%d,%.3f,%.3f", header="frame,x,y", comments="")
    model, data = _frames()
    record = jaxmtt.sample(0, model, data, sampler="collapsed", num_draws=5000).record
    names = *model.free, "num_targets"
    answers = {
        "mean": {name: round(record["estimates"][name]["mean"], 5) for name in names},
        "mcse_mean": {name: round(record["diagnostics"][name]["mcse_mean"], 5) for name in names},
    }
    (REFERENCE / "frames.json").write_text(json.dumps({"posterior": answers}, indent=1) + "\n")


if __name__ == "__main__":
    _write_frames()
