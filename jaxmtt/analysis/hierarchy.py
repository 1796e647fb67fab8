"""The normal hierarchical model that pools the estimates of several movies, solved by quadrature.

    estimate_i ~ N(value_i, error_i²)    value_i ~ N(mean, spread²)    spread ~ half-Cauchy(scale)

The prior of the mean is flat. Given the spread, the values and the mean integrate out, so the
mean's posterior is a mixture of normals over a grid of spreads.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, softmax

# Successive Fibonacci numbers, whose lattice covers the unit square evenly.
_POINTS, _STRIDE = 10946, 6765
_SPREADS = np.geomspace(1e-7, 1e4, 200)  # In units of the prior's scale.
_OFFSETS = np.sinh(np.linspace(-9, 9, 901))  # In units of the mean's typical error.
FEWEST_MOVIES = 3
# The most that the chance may be of calling any of a set of alike movies an outlier.
_FALSE_ALARM = 0.02


def mean_quantiles(estimates: np.ndarray, errors: np.ndarray, scale: float) -> np.ndarray:
    """Evenly spaced quantiles of the mean's posterior, which serve as its draws."""
    weights, means, stds = _given_spreads(estimates, errors, scale)
    grid = weights @ means + np.exp(weights @ np.log(stds)) * _OFFSETS
    below = ndtr((grid[:, None] - means) / stds) @ weights
    return np.interp((np.arange(_POINTS) + 0.5) / _POINTS, below, grid)


def differences(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Draws of `first - second`, for independent quantities given as `mean_quantiles`."""
    return first - second[np.arange(_POINTS) * _STRIDE % _POINTS]


def outliers(estimates: np.ndarray, errors: np.ndarray, scale: float) -> np.ndarray:
    """A mask of the movies that the others would not have predicted.

    The farthest quarter are set aside in turn, so that two outliers cannot hide each other.
    """
    count = len(estimates)
    distance = np.abs(estimates - np.median(estimates))
    order = np.argsort(-distance / np.hypot(errors, np.median(distance) + 1e-12), kind="stable")
    found, most = np.zeros(count, bool), count // 4
    for rank, movie in enumerate(order[:most]):
        rest = order[rank + 1 :]
        weights, means, stds = _given_spreads(estimates[rest], errors[rest], scale)
        predicted = np.sqrt(stds**2 + (scale * _SPREADS) ** 2 + errors[movie] ** 2)
        tail = 2 * weights @ ndtr(-np.abs(estimates[movie] - means) / predicted)
        if tail < _FALSE_ALARM / count / most:
            found[order[: rank + 1]] = True
    return found


def _given_spreads(
    estimates: np.ndarray, errors: np.ndarray, scale: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each spread: its posterior weight, and the mean's posterior mean and deviation."""
    precisions = 1 / (errors**2 + (scale * _SPREADS[:, None]) ** 2)
    total = precisions.sum(axis=1)
    means = precisions @ estimates / total
    misfit = np.sum(precisions * (estimates - means[:, None]) ** 2, axis=1)
    log_likelihood = (np.log(precisions).sum(axis=1) - np.log(total) - misfit) / 2
    log_prior = np.log(_SPREADS / (1 + _SPREADS**2))  # The grid is even in the log.
    return softmax(log_likelihood + log_prior), means, total**-0.5
