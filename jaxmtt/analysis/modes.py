"""Clusters of chains, and what each weighs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import logsumexp

from jaxmtt.formatting import format_number

# Chains are apart if their means differ by this many standard deviations in some quantity.
_APART = 5.0
_FEWEST_EFFECTIVE = 5
_NEGLIGIBLE = 0.01


class Weight(NamedTuple):
    """A mode's log posterior probability, and the error of its log mass.

    With few effective draws, that error is the spread of their log weights, and `is_rough`.
    """

    log_share: float
    error: float
    is_rough: bool


def clusters(draws: np.ndarray, floors: Any = 0.0) -> np.ndarray:
    """Each chain's cluster, for `[chain, draw, quantity]` draws. Deviations have these `floors`."""
    mean, variance = draws.mean(axis=1), np.maximum(draws.var(axis=1), np.square(floors))
    is_near = (mean[:, None] - mean) ** 2 <= _APART**2 * (variance[:, None] + variance) / 2
    return connected_components(is_near.all(axis=2), directed=False)[1]


def weigh(mode: np.ndarray, log_weight: np.ndarray, num_modes: int) -> list[Weight]:
    """From importance samples of the posterior, each of which lies in one mode."""
    found = []
    for own in (log_weight[(mode == k) & np.isfinite(log_weight)] for k in range(num_modes)):
        if not len(own):
            found.append(Weight(-np.inf, np.inf, True))
            continue
        mass = logsumexp(own)
        effective = 1 / np.sum(np.exp(own - mass) ** 2)
        if is_rough := effective < _FEWEST_EFFECTIVE:
            error = max(np.std(own[own >= np.median(own)]), 1.0)
        else:
            error = np.sqrt(max(1 / effective - 1 / len(mode), 0.0))
        found.append(Weight(float(mass), float(error), bool(is_rough)))
    total = max(logsumexp([weight.log_share for weight in found]), np.finfo(float).min)
    return [weight._replace(log_share=float(weight.log_share - total)) for weight in found]


def describe(names: Sequence[str], weights: Sequence[Weight]) -> tuple[str, bool]:
    """A remark on the modes with these names, and whether more than one of them matters."""
    order = np.argsort([-weight.log_share for weight in weights])
    best, others = weights[order[0]], [weights[k] for k in order[1:]]
    begin = f"The chains found {len(order)} explanations of the data"

    def may_matter(other: Weight) -> bool:
        gap = best.log_share - other.log_share - 3 * np.hypot(best.error, other.error)
        return not gap > -np.log(_NEGLIGIBLE)

    rivals = list(filter(may_matter, others))
    if rivals and any(weight.is_rough for weight in (best, *rivals)):
        listing = "; ".join(names[k] for k in order)
        return f"{begin} ({listing}), and their probabilities cannot be told apart.", True
    listing = "; ".join(f"{names[k]}, {_chance(weights[k].log_share)}" for k in order)
    matters = others[0].log_share > np.log(_NEGLIGIBLE)
    end = "The estimates mix them." if matters else "The estimates are those of the first."
    return f"{begin}: {listing}. {end}", matters


def _chance(log_share: float) -> str:
    if log_share < np.log(1e-6):
        return f"probability about 1e{log_share / np.log(10):.0f}"
    share = np.exp(log_share)
    return f"probability {'over 0.999' if share > 0.999 else format_number(float(f'{share:.2g}'))}"
