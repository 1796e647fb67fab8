"""One fit of the study, and its record on disk."""

from __future__ import annotations

import json
import time
import warnings
from pathlib import Path
from typing import Any

import jaxmtt
from benchmarks.animals.cases import Case, load_case
from jaxmtt.analysis.metrics import adjusted_rand_index
from jaxmtt.analysis.summary import is_misfit
from jaxmtt.inference.settings import CUT_THIN
from jaxmtt.io.atomic import write_file

MODELS = {"paper": "Paper's model", "priors": "Calibrated priors", "cut": "Calibrated, cut"}
_CHAINS = 2
_STEPS = {"paper": 1500, "priors": 1000, "cut": 1500}


def result(folder: Path, cache: Path, name: str, model: str, thin: int | None) -> dict[str, Any]:
    """The outcome of a case under a model, from `cache` if it is there."""
    thin = thin if model == "cut" else None
    path = cache / f"{name}-{model}{'' if thin is None else f'-thin{thin}'}.json"
    if not path.exists():
        with warnings.catch_warnings(action="ignore", category=jaxmtt.JaxmttWarning):
            write_file(path, json.dumps(count(load_case(folder, name), model, thin)))
    return json.loads(path.read_text())


def count(case: Case, model: str, thin: int | None) -> dict[str, Any]:
    """Fit the sightings without their identities, and compare."""
    began = time.process_time()
    if model == "paper":
        config = jaxmtt.load_config("bears")
    else:
        labelled = jaxmtt.read_detections(case.labelled, identity="animal")
        config = jaxmtt.calibrate(labelled, cut=model == "cut")
    data = jaxmtt.read_detections(case.sightings.drop(columns="animal"))
    steps_per_draw = thin or (CUT_THIN if model == "cut" else 1)
    fit = jaxmtt.sample(
        0,
        config.build_model(data),
        data,
        num_chains=_CHAINS,
        num_draws=max(_STEPS[model] // steps_per_draw, 25),
        thin=thin,
        progress=False,
    )
    truth, record = case.sightings["animal"], fit.summary()
    return record["estimates"]["num_targets"] | {
        "truth": truth.nunique(),
        "sightings": len(data),
        "rand": adjusted_rand_index(fit.track[data.source.detection], truth.to_numpy()),
        "diagnostics": record["diagnostics"]["num_targets"],
        "misfits": [name for name, check in record["checks"].items() if is_misfit(check)],
        "checks": record["checks"],
        "warnings": record["warnings"],
        "cpu_seconds": time.process_time() - began,
    }
