"""One case under one method, and its record on disk."""

from __future__ import annotations

import functools
import json
import math
import time
import warnings
import zlib
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxmtt
from benchmarks.animals import cases, chains, field_rule
from benchmarks.animals.cases import Design
from jaxmtt import Detections, models
from jaxmtt.analysis.diagnostics import diagnose
from jaxmtt.compiling.programs import light_jit
from jaxmtt.inference.settings import CUT_THIN
from jaxmtt.io.atomic import write_file
from jaxmtt.models.simulation import draw_detections
from jaxmtt.workflow.calibration import POPULATION_SPREAD

METHODS = {
    "calibrated": "Calibrated",
    "open": "Calibrated, open-ended",
    "plain": "Calibrated, no core area or population spread",
    "published": "Range area only",
    "rule": "Field rule",
    "simulated": "Simulated, movement calibrated",
    "known": "Simulated, movement known",
}
_CHAINS, _WARMUP = 2, 3
_REPLICATES, _SIMULATED_DRAWS = 3, 8

Record = dict[str, Any]


def results(folder: Path, cache: Path, design: Design, method: str, draws: int) -> list[Record]:
    """The outcome of a case, or of each of its simulated replicates, from `cache` if there."""
    path = cache / f"{'-'.join(map(str, design))}-{method}-{draws}.json"
    if not path.exists():
        began = time.process_time()
        with warnings.catch_warnings(action="ignore", category=jaxmtt.JaxmttWarning):
            found = _run(folder, design, method, draws)
        shared = design._asdict() | {"cpu_seconds": (time.process_time() - began) / len(found)}
        write_file(path, json.dumps([shared | record for record in found]))
    return json.loads(path.read_text())


def _run(folder: Path, design: Design, method: str, draws: int) -> list[Record]:
    table = cases.sightings(folder, design)
    data = _read(table.drop(columns=["animal", "track"]))
    split = design._replace(truth=0, sightings_each=0)
    if method == "rule":
        reaches = {q: field_rule.reach(_labelled(folder, split), q) for q in field_rule.QUANTILES}
        return [{"by_quantile": {q: field_rule.count(data, *r) for q, r in reaches.items()}}]

    config = _calibration(folder, split)
    if method == "published":
        radius = config.build_model(data).priors["range_radius"].median
        unit = data.source.length_unit
        config = jaxmtt.published_range(f"{math.pi * radius**2} {unit}^2")
    model, rng = config.build_model(data), np.random.default_rng(zlib.crc32(design.name.encode()))
    if method in ("simulated", "known"):
        return [_replicate(rng, model, data, design.truth, method) for _ in range(_REPLICATES)]
    if method == "plain":
        model = models.animals(data, **_narrowed(model))
    draws = draws if method in ("calibrated", "open") else draws // 2
    problem, priors = chains.problem_of(data), {n: model.priors[n] for n in chains.MOVEMENT}
    counts = [
        chains.draw_counts(
            seed,
            problem,
            model,
            _draw(rng, priors, _WARMUP + draws),
            CUT_THIN,
            _WARMUP,
            method == "open",
        )
        for seed in range(_CHAINS)
    ]
    last = np.array(counts)[..., -1]
    return [_summary(last) | diagnose({"count": last})["count"]]


def _replicate(
    rng: np.random.Generator, model: models.Model, data: Detections, total: int, method: str
) -> Record:
    """Redraw who is seen and where from the model, and count with the true density of centres.

    The movement is a draw from the calibration. The count is given that, or its medians.
    """
    problem, priors = chains.problem_of(data), _narrowed(model)
    true, seed = _draw(rng, priors, 1)[0], int(rng.integers(2**31))
    unevenness = _draw(rng, {"unevenness": model.priors["unevenness"]}, 1).item()
    labels = rng.choice(total, len(data), p=rng.dirichlet(np.full(total, unevenness**-2)))
    seen = len(set(labels))
    labels = np.pad(labels, (0, len(problem.data) - len(data)), constant_values=-1)
    value = _places(jax.random.key(seed), problem, labels, true, rng.beta(2, 2))
    problem = problem._replace(data=problem.data.replace(value=np.asarray(value, float)))
    given = true if method == "known" else [prior.median for prior in priors.values()]
    movement = np.tile(given, (_WARMUP + _SIMULATED_DRAWS, 1))
    counts = chains.draw_counts(seed, problem, model, movement, CUT_THIN, _WARMUP)
    return _summary(counts) | {"truth": seen}


@light_jit
def _places(key: Any, problem: chains.Problem, labels: Any, movement: Any, share: Any) -> Any:
    params = dict(zip(chains.MOVEMENT, movement, strict=True)) | {"core_share": share}
    parts = chains.model_of(problem, True, unevenness=1.0).parts(params)
    return draw_detections(key, parts, problem.data, labels).data.value


def _narrowed(model: models.Model) -> dict[str, Any]:
    """The priors of the movement in the calibrated population itself."""
    priors = {name: model.priors[name] for name in chains.MOVEMENT}
    radius = priors["range_radius"]
    log_std = math.sqrt(radius.log_std**2 - POPULATION_SPREAD**2)
    return priors | {"range_radius": models.LogNormal(radius.median, log_std)}


def _draw(rng: np.random.Generator, priors: dict[str, Any], count: int) -> np.ndarray:
    median, log_std = np.transpose([(p.median, p.log_std) for p in priors.values()])
    return median * np.exp(log_std * rng.normal(size=(count, len(priors))))


def _summary(counts: np.ndarray) -> Record:
    quantiles = np.quantile(counts, [0.05, 0.5, 0.95], method="inverted_cdf").tolist()
    found = dict(zip(("q05", "median", "q95"), quantiles, strict=True))
    return found | {"at_capacity": float(np.mean(counts >= chains.MOST_ANIMALS))}


@functools.cache
def _calibration(folder: Path, split: Design) -> Any:
    return jaxmtt.calibrate(_labelled(folder, split))


@functools.cache
def _labelled(folder: Path, split: Design) -> Detections:
    return _read(cases.labelled(folder, split), identity="animal")


def _read(table: pd.DataFrame, **options: Any) -> Detections:
    return jaxmtt.read_detections(
        table, **options, **({"length_unit": "m"} if "x" in table else {})
    )
