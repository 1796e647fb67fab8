"""What a model may say about its own fit: predictive checks, and reasons to doubt the result."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

MISFIT_P_VALUE = 0.01


class Draws(NamedTuple):
    """What `Model.checks` is given. The fields are NumPy arrays, as in `jaxmtt.Fit`."""

    posterior: Mapping[str, np.ndarray]
    prior: Mapping[str, np.ndarray]
    associations: np.ndarray
    association_draws: np.ndarray
    latents: Mapping[str, np.ndarray]
    track: np.ndarray | None = None


def spread_out(draws: Draws, count: int) -> Draws:
    """So many joint draws from all over the run, on one leading axis."""
    shape = draws.associations.shape[:2]
    picks = np.linspace(0, shape[0] * shape[1] - 1, count).round().astype(int)
    chains, kept = np.unravel_index(picks, shape)
    numbers = draws.association_draws[kept]
    return draws._replace(
        posterior={name: x[chains, numbers] for name, x in draws.posterior.items()},
        associations=draws.associations[chains, kept],
        association_draws=numbers,
        latents={name: x[chains, kept] for name, x in draws.latents.items()},
    )


class Findings(NamedTuple):
    """What `Model.checks` returns.

    Attributes:
        checks: posterior predictive checks by name, each with `description`, `observed`, the
            predicted range `low` to `high`, and `p_value`. One that fails becomes a warning.
        warnings: further reasons to doubt the result, in plain words.
        home_ranges: what becomes `Fit.home_ranges`.
        notes: remarks that cast no doubt, such as why a check was not run.
        summary: further keys of `summary.json`.
    """

    checks: Mapping[str, Mapping[str, Any]] = {}
    warnings: Sequence[str] = ()
    home_ranges: dict[str, np.ndarray] | None = None
    notes: Sequence[str] = ()
    summary: Mapping[str, Any] = {}


@functools.singledispatch
def checks_for(part: Any) -> Callable[..., Findings] | None:
    """The checks that were registered for a kind of part. They import it, and not it them."""
    return None


def is_misfit(check: Mapping[str, Any]) -> bool:
    """Whether the data lie outside a check's predicted range, and in its outer 1%."""
    observed, low, high, p = np.array(
        [check[key] for key in ("observed", "low", "high", "p_value")], float
    )
    return bool((observed < low or observed > high) and min(p, 1 - p) < MISFIT_P_VALUE)
