"""What the filters need of the paper's model before their first step, computed in float64."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np
from scipy.special import gammaln, logsumexp


def scalars(params: Mapping[str, float]) -> tuple[float, float, float]:
    """The reversion rate λ, the variance q/(2λ) of a position about its centre, and σ²."""
    rate = float(params["reversion_rate"])
    return rate, float(params["diffusion"]) ** 2 / (2 * rate), float(params["noise_std"]) ** 2


def rotate(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centred detections on the birth covariance's axes, and its variance along each.

    The motion and the sensor are isotropic, so on these axes a target is two independent filters.
    """
    variances, axes = np.linalg.eigh(np.cov(y.T))
    return ((y - y.mean(axis=0)) @ axes).astype(np.float32), variances.astype(np.float32)


@functools.cache
def association_prior(num_detections: int, num_slots: int) -> tuple[np.ndarray, np.ndarray]:
    """Probabilities `[k, K]` of each old target, and of a new one, after k detections of K targets.

    They are `V[k+1, K] / V[k, K]` and `V[k+1, K+1] / V[k, K]`, where
    `V[k, K] ∝ Σ N! / (N - K)! · N^-k` over the latent number N from K to M.
    """
    latent = np.arange(1, num_detections + 1)
    log_v = np.full((num_detections + 1, num_slots + 2), -np.inf)
    powers = -np.arange(num_detections + 1)[:, None] * np.log(latent)
    for count in range(min(num_slots, num_detections) + 1):
        enough = latent >= count
        falling = gammaln(latent[enough] + 1) - gammaln(latent[enough] - count + 1)
        log_v[:, count] = logsumexp(falling + powers[:, enough], axis=1)
    reachable = np.arange(num_slots + 1) <= np.arange(num_detections)[:, None]
    before = np.where(reachable, log_v[:-1, :-1], np.inf)
    old, new = np.exp(log_v[1:, :-1] - before), np.exp(log_v[1:, 1:] - before)
    return old.astype(np.float32), new.astype(np.float32)
