"""Bayesian multiple-target tracking in JAX, with the model's parameters learned from the data."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from jaxmtt import gaussian, mcmc, models
from jaxmtt._version import __version__
from jaxmtt.errors import InputError, JaxmttWarning
from jaxmtt.inference.optimize import optimize
from jaxmtt.mcmc import collapsed_gibbs, particle_gibbs, pmmh
from jaxmtt.models.detections import Detections
from jaxmtt.models.simulation import simulate
from jaxmtt.rbmcda.filter import run_filter
from jaxmtt.rbmcda.joint import log_joint
from jaxmtt.rbmcda.likelihood import log_likelihood
from jaxmtt.rbmcda.online import online_filter

if TYPE_CHECKING:
    from jaxmtt import metrics, report, samplers
    from jaxmtt.analysis.tracks import draw_tracks, smooth_tracks
    from jaxmtt.io.config import Config, load_config
    from jaxmtt.io.tables import read_detections
    from jaxmtt.workflow.calibration import calibrate
    from jaxmtt.workflow.fit import Fit, load
    from jaxmtt.workflow.sample import sample
    from jaxmtt.workflow.scoring import score

# These load table and plotting libraries, so they are imported on first use.
_LAZY = {
    "Config": "jaxmtt.io.config",
    "Fit": "jaxmtt.workflow.fit",
    "calibrate": "jaxmtt.workflow.calibration",
    "draw_tracks": "jaxmtt.analysis.tracks",
    "smooth_tracks": "jaxmtt.analysis.tracks",
    "load": "jaxmtt.workflow.fit",
    "load_config": "jaxmtt.io.config",
    "read_detections": "jaxmtt.io.tables",
    "sample": "jaxmtt.workflow.sample",
    "score": "jaxmtt.workflow.scoring",
}

__all__ = [
    "Config",
    "Detections",
    "Fit",
    "InputError",
    "JaxmttWarning",
    "__version__",
    "calibrate",
    "collapsed_gibbs",
    "draw_tracks",
    "gaussian",
    "load",
    "load_config",
    "log_joint",
    "log_likelihood",
    "mcmc",
    "metrics",
    "models",
    "online_filter",
    "optimize",
    "particle_gibbs",
    "pmmh",
    "read_detections",
    "report",
    "run_filter",
    "sample",
    "samplers",
    "score",
    "simulate",
    "smooth_tracks",
]


def __getattr__(name: str) -> Any:
    if name in ("metrics", "report", "samplers"):
        return importlib.import_module(f"jaxmtt.{name}")
    if name not in _LAZY:
        raise AttributeError(f"module 'jaxmtt' has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return __all__
