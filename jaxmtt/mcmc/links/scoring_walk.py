"""The link sampler's update of the parameters: a random walk shaped by the Fisher information.

The log density is a sum over detections. In warm-up, finite differences of its terms give every
detection's score. Their outer products estimate the information, which sets the walk's covariance
and a step of Fisher scoring. That step is no Markov move, and so ends with warm-up.

A noise below its floor no longer matters, so its posterior can be a narrow peak beside a wide
plateau. A *fold* mirrors it in the floor and stretches or shrinks the distance, which joins them.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmtt.layout.records import select
from jaxmtt.mcmc.accept import accept

# (point, workspace) -> (the terms of the log density, the rest of it, workspace)
Terms = Callable[[Array, Any], tuple[Array, Array, Any]]

_DIFFERENCE = 0.02
_SEARCH_LENGTHS = (0.3, 1.0, 3.0)
_LONGEST_STEP = 1.0
# After so many steps the parameters wait on the links, and one step in so many is scored.
_ALWAYS_SCORED, _SCORED_EVERY = 12, 3
# From then on the walk's covariance keeps this share of the last one, since the links vary it.
_MEMORY = 0.7
# And one detection counts for at most this share of the information, or it would shorten the steps.
_LARGEST_SHARE = 0.1
# Added to the information: the least that makes the step short enough. The first stands for the
# priors, and keeps the matrix positive through rounding.
_RIDGES = 3.0 ** np.arange(16)
_TARGET_RATE = 0.25
_LOG_STRETCHES = np.log([3.0, 100.0])


class Tuning(NamedTuple):
    """The walk's Cholesky factor and log scale, and the steps taken and to be spent on warm-up."""

    factor: Array
    log_scale: Array
    count: Array  # type: ignore[assignment]
    num_warmup: Array


class Shortcut(NamedTuple):
    """Another update for some coordinates, which the walk then leaves alone.

    Attributes:
        is_own: `[size]` which they are.
        propose: from the walk's factor to a point, and to the gain in the density for which that
            proposal is reversible.
        log_given: from a point and its workspace to the log probability of whatever the proposal
            was given, which the terms sum out.
    """

    is_own: np.ndarray
    propose: Callable[[Array], tuple[Array, Array]]
    log_given: Callable[[Array, Any], Array] | None


def init(size: int, num_warmup: int) -> Tuning:
    """The tuning for `size` parameters, as NumPy arrays."""
    fields: Any = 0.1 * np.eye(size), np.zeros(()), np.int32(0), np.int32(num_warmup)
    return Tuning(*fields)


def step(
    rng_key: Array,
    point: Array,
    tuning: Tuning,
    terms_fn: Terms,
    workspace: Any,
    num_proposals: int,
    floors: Mapping[int, Any],
    shortcut: Shortcut | None = None,
) -> tuple[Array, Tuning, Array, Any]:
    """The new point and tuning, the acceptance rate, and the workspace as left by that point.

    `floors` has an entry for each coordinate of the point that is to be folded. A scored step
    spends its first three proposals on the search. Any other spends its first on the `shortcut`.
    """
    size, count = len(point), tuning.count
    if not size:
        return point, tuning._replace(count=count + 1), jnp.ones(()), terms_fn(point, workspace)[2]
    is_warmup = count < tuning.num_warmup
    is_scored = is_warmup & ((count < _ALWAYS_SCORED) | (count % _SCORED_EVERY == 1))
    factor, direction = lax.cond(
        is_scored,
        lambda: _fisher_scoring(*_scores(point, terms_fn, workspace), tuning),
        lambda: (tuning.factor, jnp.zeros_like(point)),
    )
    # The first evaluation is of the start, and the last leaves the workspace at the end point.
    slots = np.arange(num_proposals + len(floors) + 2) - 1
    is_walk = (slots >= 0) & (slots < num_proposals)
    lengths = np.where(is_walk, np.append(_SEARCH_LENGTHS, 0.0)[np.clip(slots, 0, 3)], 0.0)
    folded = np.array([-1] * (1 + num_proposals) + [*floors, -1])
    floor = jnp.array([floors.get(index, 0.0) for index in range(size)], float)
    is_walked = np.ones(size, bool) if shortcut is None else ~shortcut.is_own
    scale = is_walked * jnp.exp(tuning.log_scale) * 2.38 / max(is_walked.sum(), 1) ** 0.5
    uniforms = jax.random.uniform(rng_key, (len(slots), size + 2), minval=1e-7)
    normals = is_walk[:, None] * jax.scipy.special.ndtri(uniforms[:, 2:])
    leap, expected = (point, 0.0) if shortcut is None else shortcut.propose(factor)

    def evaluate(carry: Any, inputs: Any) -> tuple[Any, Array]:
        (here, old_terms, old_rest, old_given), workspace = carry
        slot, length, coordinate, normal, uniform = inputs
        # The walk is tuned to the side on which a chain has settled, so folds wait for that.
        is_folded = (jnp.arange(size) == coordinate) & ~is_warmup
        fold, correction = _fold(jnp.where(is_folded, here - floor, 0.0), uniform[1])
        walk, is_search = scale * jnp.sum(factor * normal, axis=1), is_scored & (length > 0)
        is_leap = (slot == 0) & (shortcut is not None)
        there = jnp.where(is_leap, leap, here + walk + fold)
        there = jnp.where(is_search, point + length * direction, there)
        terms, rest, workspace = terms_fn(there, workspace)
        given = old_given
        if shortcut is not None and shortcut.log_given is not None:
            given = lax.cond(slot <= 0, shortcut.log_given, lambda *_: given, there, workspace)
        correction += jnp.where(is_leap, given - old_given - expected, 0.0)
        change = jnp.sum(terms - old_terms) + (rest - old_rest)
        change = jnp.where(rest < jnp.inf, change, -jnp.inf)  # A fold can reach a prior's pole.
        is_accepted, probability = accept(change + correction, uniform[0])
        is_taken = (slot < 0) | jnp.where(is_search, change > 0, is_accepted)
        return (select(is_taken, (there, terms, rest, given), carry[0]), workspace), probability

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(terms_fn, point, workspace)[:2])
    inputs = slots, lengths, folded, normals, uniforms[:, :2]
    (last, workspace), rates = lax.scan(evaluate, ((point, *blank, blank[1]), workspace), inputs)
    rate = jnp.mean(rates[1 + (shortcut is not None) : 1 + num_proposals])
    change = jnp.where(is_warmup & ~is_scored & is_walked.any(), 0.5 * (rate - _TARGET_RATE), 0.0)
    tuning = Tuning(factor, tuning.log_scale + change, count + 1, tuning.num_warmup)
    return last[0], tuning, rate, workspace


def _scores(point: Array, terms_fn: Terms, workspace: Any) -> tuple[Array, Array]:
    """For a small step in each coordinate: the change in every term, and in the log density."""

    def probe(workspace: Any, shift: Array) -> tuple[Any, Any]:
        terms, rest, workspace = terms_fn(point + shift, workspace)
        return workspace, (terms, rest)

    shifts = _DIFFERENCE * jnp.eye(len(point) + 1, len(point), -1)
    terms, rest = lax.scan(probe, workspace, shifts)[1]
    changes = terms[1:] - terms[0]
    return changes, jnp.sum(changes, axis=1) + (rest[1:] - rest[0])


def _fold(heights: Array, uniform: Array) -> tuple[Array, Array]:
    """The move from these heights above the floors, and its log Jacobian. Twice is no move."""
    low, high = _LOG_STRETCHES
    log_stretches = jnp.sign(heights) * (low + (high - low) * uniform)
    return -heights * (1 + jnp.exp(log_stretches)), jnp.sum(log_stretches)


def _fisher_scoring(changes: Array, totals: Array, tuning: Tuning) -> tuple[Array, Array]:
    """The walk's factor, moved towards the inverse information, and the scoring step."""
    factor, is_late = tuning.factor, tuning.count >= _ALWAYS_SCORED
    squares = jnp.sum(changes**2, axis=1)
    gradient = (totals + squares / 2) / _DIFFERENCE
    bound = jnp.sqrt(jnp.where(is_late, _LARGEST_SHARE, 1.0) * squares)[:, None]
    changes, memory = jnp.clip(changes, -bound, bound), is_late * _MEMORY
    information = jnp.matmul(changes, changes.T, precision="highest") / _DIFFERENCE**2
    diagonal = jnp.diag(information)

    def damped(ridge: Array) -> Array:
        return jnp.linalg.cholesky(information + jnp.diag(ridge + 1e-4 * diagonal))

    # A batched LAPACK call waits for the CPU's thread pool, which the chains may be holding.
    roots = jax.vmap(_inverse)(lax.map(damped, jnp.asarray(_RIDGES))).mT
    steps = jnp.sum(roots * jnp.sum(roots * gradient[:, None], axis=1)[:, None], axis=2)
    # Clipping a long step entry by entry would turn it off the ridges of the density.
    is_short = jnp.max(jnp.abs(steps), axis=1) <= _LONGEST_STEP
    direction = steps[jnp.argmax(is_short.at[-1].set(True))]
    both = jnp.hstack([memory**0.5 * factor, (1 - memory) ** 0.5 * roots[0]])
    root = jnp.linalg.cholesky(jnp.matmul(both, both.T, precision="highest"))
    is_finite = jnp.isfinite(jnp.sum(root) + jnp.sum(direction))
    return select(is_finite, (root, direction), (factor, jnp.zeros_like(direction)))


def _inverse(lower: Array) -> Array:
    """Of a triangular matrix. BLAS would wake threads that then spin on the other chains' cores."""

    def eliminate(index: Array, rows: Array) -> Array:
        row = rows[index] / lower[index, index]
        is_own = (jnp.arange(len(lower)) == index)[:, None]
        return jnp.where(is_own, row, rows - lower[:, index, None] * row)

    return lax.fori_loop(0, len(lower), eliminate, jnp.eye(len(lower)))
