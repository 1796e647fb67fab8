"""Many short chains: they start in groups, for the nested R-hat, and tune their steps together."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from jaxmtt.analysis.diagnostics import superchains
from jaxmtt.inference.settings import Settings
from jaxmtt.mcmc.adaptation import Proposal
from jaxmtt.mcmc.coordinates import Scales

CHAINS_PER_ACCELERATOR = 256
_FEWEST_CHAINS = 64
_FEWEST_SUPERCHAINS, _SUPERCHAIN_SIZE = 8, 32


def nested(settings: Settings, keys: np.ndarray) -> tuple[Settings, np.ndarray]:
    """If the chains are many: settings with superchains, and one starting key for each of those."""
    if settings.num_chains < _FEWEST_CHAINS:
        return settings, keys
    count = max(settings.num_chains // _SUPERCHAIN_SIZE, _FEWEST_SUPERCHAINS)
    return dataclasses.replace(settings, num_superchains=count), keys[superchains(len(keys), count)]


def pooled(tuning: Any) -> Any:
    """Every chain's random walk, tuned by what all have learned. Other tunings stay as they are."""

    def for_all(value: np.ndarray, like: Any) -> Any:
        return np.broadcast_to(value, like.shape).astype(like.dtype)

    if isinstance(tuning, Scales):
        return tuning._replace(std=for_all(np.median(tuning.std, axis=0), tuning.std))
    if not isinstance(tuning, Proposal) or not tuning.mean.size:
        return tuning
    # A chain that is still on its way in has a wide covariance, which would swamp the mean.
    widths = np.log(np.diagonal(tuning.cov, axis1=1, axis2=2)).sum(axis=1)
    usual = np.argsort(widths)[: 3 * len(widths) // 4]
    return tuning._replace(
        cov=for_all(np.mean(np.asarray(tuning.cov)[usual], axis=0), tuning.cov),
        log_scale=for_all(np.median(np.asarray(tuning.log_scale)[usual]), tuning.log_scale),
    )
