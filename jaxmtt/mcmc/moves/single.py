"""The paper's extra Gibbs steps: redraw one detection's association given all the others.

One pass filters every track with the detection inserted and another filters them without it, so
the step is exact for nonlinear models too. A prior in product form makes it a Gibbs step. Under any
other prior, the likelihood alone proposes and Metropolis–Hastings corrects.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array

from jaxmtt.layout.records import select
from jaxmtt.layout.weights import choose, log_mask
from jaxmtt.mcmc.accept import accept
from jaxmtt.mcmc.gibbs import Move
from jaxmtt.models.association.base import Factors
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Parts
from jaxmtt.rbmcda.joint import filter_runs, log_prior, track_factors
from jaxmtt.rbmcda.partition import canonical, counts, runs
from jaxmtt.rbmcda.path import Path
from jaxmtt.rbmcda.track import Tracker


def single_detection(num_steps: int = 5) -> Move:
    """Redraw the associations of detections chosen at random.

    Args:
        num_steps: how many are redrawn, one after another.

    Returns:
        A move for `gibbs`.
    """

    def move(rng_key: Array, parts: Parts, data: Detections, path: Path) -> tuple[Path, Array]:
        data = data.replace(latents=path.latents or None)
        tracker, prior = Tracker(parts, data.take(0)), parts.association
        factors = prior.factors(data)
        rows = jnp.arange(len(data), dtype=jnp.int32)

        def exact_prior(labels: Array) -> Array:
            tracks = runs(labels)
            sizes = rows - jax.lax.cummax(jnp.where(tracks.is_first, rows, 0)) + 1
            return log_prior(prior, data, tracks, sizes)

        def step(labels: Array, uniforms: Array) -> tuple[Array, None]:
            k = (uniforms[0] * jnp.sum(data.is_valid)).astype(jnp.int32)
            others = canonical(jnp.where(rows == k, -1, labels), data)
            log_tracks, is_free = _log_insertions(tracker, factors, data, others, k)
            log_clutter = tracker.log_clutter(data.take(k))
            if factors is not None:
                more, fewer = _count_ratios(parts, data, others, k)
                log_tracks += jnp.where(rows == k, more, 0.0)
                log_clutter += fewer + (0.0 if factors.clutter is None else factors.clutter[k])
            choice, log_total = choose(jnp.append(log_tracks, log_clutter), uniforms[1])
            proposed = jnp.where(rows == k, jnp.where(choice < len(data), choice, -1), others)
            accepted = is_free & jnp.isfinite(log_total)
            if factors is None:
                before, after = jax.lax.map(exact_prior, jnp.stack([labels, proposed]))
                accepted &= accept(after - before, uniforms[2])[0]
            return select(accepted, _relabel(proposed, k), labels), None

        uniforms = jax.random.uniform(rng_key, (num_steps, 3))
        labels, _ = jax.lax.scan(step, path.associations, uniforms)
        return path._replace(associations=labels), jnp.zeros(())

    return move


def _log_insertions(
    tracker: Tracker, factors: Factors | None, data: Detections, others: Array, k: Array
) -> tuple[Array, Array]:
    """By label, the log ratio of a track's weight with detection k to its weight without.

    Label k stands for a new track. Also returns whether the tracks are possible without k.
    """
    rows = jnp.arange(len(data), dtype=jnp.int32)
    is_label = (others == rows) | (rows == k)

    def log_weights(labels: Array, entries: Array) -> tuple[Array, Array]:
        tracks = runs(labels, entries)
        terms, sizes = filter_runs(tracker, data.take(tracks.rows), tracks)
        if factors is not None:
            terms += track_factors(tracker.parts.association, factors, data, tracks, sizes)
        return terms, tracks.labels

    copies = jnp.where(is_label, rows, -1), jnp.full_like(rows, k)
    inserted, labels = log_weights(jnp.append(others, copies[0]), jnp.append(rows, copies[1]))
    log_with = jax.ops.segment_sum(inserted, labels, len(data))
    log_without = jax.ops.segment_sum(*log_weights(others, rows), len(data))
    return log_with - log_without + log_mask(is_label), jnp.all(jnp.isfinite(log_without))


def _count_ratios(parts: Parts, data: Detections, others: Array, k: Array) -> tuple[Array, Array]:
    """The log prior of the counts if k starts a track or is clutter, against its joining one."""
    num_targets, num_assigned = counts(others, data)
    one = (jnp.arange(data.num_groups) == data.group_index[k]).astype(jnp.int32)
    joins, starts, clutter = jax.vmap(lambda K, n: parts.association.log_counts(data, K, n))(
        jnp.stack([num_targets, num_targets + one, num_targets]),
        jnp.stack([num_assigned + one, num_assigned + one, num_assigned]),
    )
    return starts - joins, clutter - joins


def _relabel(labels: Array, k: Array) -> Array:
    """Restore first-row labels after detection k has joined a track."""
    return jnp.where((labels == labels[k]) & (labels >= 0), jnp.minimum(labels, k), labels)
