"""The link sampler's update of the parameters: a random walk shaped by the Fisher information.

The log density is a sum over detections. In warm-up, finite differences of its terms give every
detection's score. Their outer products estimate the information, which sets the walk's covariance
and a step of Fisher scoring. That step is no Markov move, and so ends with warm-up.

A noise below its floor no longer matters, so its posterior can be a narrow peak beside a wide
plateau. A *fold* mirrors it in the floor and stretches or shrinks the distance, which joins them.

Every evaluation goes through one loop, so that the density is compiled once.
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

_STAY, _PROBE, _SEARCH, _WALK, _FOLD = range(5)
_DIFFERENCE = 0.02
_SEARCH_LENGTHS = (0.3, 1.0, 3.0)
_LONGEST_STEP = 1.0
# After so many steps the parameters wait on the links, and every other step is scored.
_ALWAYS_SCORED = 32
# From then on the walk's covariance keeps this share of the last one, since the links vary it.
_MEMORY = 0.85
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


class _Walker(NamedTuple):
    point: Array
    terms: Array
    rest: Array
    workspace: Any
    scores: Array
    slopes: Array
    factor: Array
    direction: Array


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
    num_terms: int,
    num_proposals: int,
    floors: Mapping[int, Any],
) -> tuple[Array, Tuning, Array, Any]:
    """The new point and tuning, the acceptance rate, and the workspace as left by that point.

    `floors` has an entry for each coordinate of the point that is to be folded.
    """
    size, count = len(point), tuning.count
    if not size:
        return point, tuning._replace(count=count + 1), jnp.ones(()), terms_fn(point, workspace)[2]
    kinds, amounts = _schedule(size, num_proposals, list(floors))
    floor = jnp.array([floors.get(index, 0.0) for index in range(size)], float)
    is_warmup = count < tuning.num_warmup
    scale = jnp.exp(tuning.log_scale) * 2.38 / size**0.5
    uniforms = jax.random.uniform(rng_key, (*kinds.shape, size + 2), minval=1e-7)
    normals = jax.scipy.special.ndtri(uniforms[..., 2:])

    def evaluate(walker: _Walker, inputs: Any) -> tuple[_Walker, Array]:
        kind, amount, normal, uniform = inputs
        factor, direction = lax.cond(
            (kind == _SEARCH) & (amount == _SEARCH_LENGTHS[0]),
            lambda: _fisher_scoring(
                walker.scores[:size], walker.slopes[:size], walker.factor, count >= _ALWAYS_SCORED
            ),
            lambda: (walker.factor, walker.direction),
        )
        is_own = jnp.arange(size) == amount
        probe = _DIFFERENCE * is_own
        walk = scale * jnp.sum(factor * normal, axis=1)
        search = point - walker.point + amount * direction
        # The walk is tuned to the side on which a chain has settled, so folds wait for that.
        is_folded = is_own & (kind == _FOLD) & ~is_warmup
        fold, log_jacobian = _fold(jnp.where(is_folded, walker.point - floor, 0.0), uniform[1])
        move = lax.select_n(kind, 0 * probe, probe, search, walk, fold)
        terms, rest, workspace = terms_fn(walker.point + move, walker.workspace)
        changes = terms - walker.terms
        change = jnp.sum(changes) + (rest - walker.rest)
        change = jnp.where(rest < jnp.inf, change, -jnp.inf)  # A fold can reach a prior's pole.
        is_accepted, probability = accept(change + log_jacobian, uniform[0])
        is_taken = lax.select_n(kind, True, False, change > 0, is_accepted, is_accepted)
        row = jnp.where(kind == _PROBE, amount, size).astype(jnp.int32)
        scores = lax.dynamic_update_index_in_dim(walker.scores, changes, row, 0)
        slopes = lax.dynamic_update_index_in_dim(walker.slopes, change, row, 0)
        kept = select(is_taken, (walker.point + move, terms, rest), walker[:3])
        return _Walker(*kept, workspace, scores, slopes, factor, direction), probability

    def batch(walker: _Walker, inputs: Any) -> tuple[_Walker, Array]:
        return lax.cond(
            inputs[0],
            lambda: lax.scan(evaluate, walker, inputs[1:]),
            lambda: (walker, jnp.zeros(kinds.shape[1])),
        )

    scores, slopes = jnp.zeros((size + 1, num_terms)), jnp.zeros(size + 1)
    walker = _Walker(
        point, scores[0], slopes[0], workspace, scores, slopes, tuning.factor, 0 * point
    )
    is_scored = is_warmup & ((count < _ALWAYS_SCORED) | (count % 2 == 1))
    is_run = is_scored | (np.arange(len(kinds)) == len(kinds) - 1)
    walker, rates = lax.scan(batch, walker, (is_run, kinds, amounts, normals, uniforms[..., :2]))
    rate = jnp.mean(rates[-1, 1 : 1 + num_proposals])
    log_scale = tuning.log_scale + jnp.where(is_warmup, 0.5 * (rate - _TARGET_RATE), 0.0)
    tuning = Tuning(walker.factor, log_scale, count + 1, tuning.num_warmup)
    return walker.point, tuning, rate, walker.workspace


def _fold(heights: Array, uniform: Array) -> tuple[Array, Array]:
    """The move from these heights above the floors, and its log Jacobian. Twice is no move."""
    low, high = _LOG_STRETCHES
    log_stretches = jnp.sign(heights) * (low + (high - low) * uniform)
    return -heights * (1 + jnp.exp(log_stretches)), jnp.sum(log_stretches)


def _schedule(size: int, num_proposals: int, folded: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """`[batches, evaluations]` kinds and their arguments. The last batch is the Markov move."""
    scoring = [(_STAY, 0.0), *((_PROBE, i) for i in range(size))]
    scoring += [(_SEARCH, length) for length in _SEARCH_LENGTHS]
    proposals = [(_WALK, 0.0)] * num_proposals + [(_FOLD, index) for index in folded]
    move = [(_STAY, 0.0), *proposals, (_STAY, 0.0)]
    scoring += [(_WALK, 0.0)] * (-len(scoring) % len(move))
    kinds, amounts = np.array(scoring + move).T.reshape(2, -1, len(move))
    return kinds.astype(np.int32), amounts


def _fisher_scoring(
    changes: Array, totals: Array, factor: Array, is_late: Array
) -> tuple[Array, Array]:
    """The walk's `factor`, moved towards the inverse information, and the scoring step."""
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
