"""A guess at how well each particle will explain the detections still to come.

A filter drops histories that later detections would have favoured, and that is most of its
estimate's variance. Multiplying each weight by a guess ψ at the future, and dividing it out again
by the end, leaves the estimate unbiased whatever the guess.

The guess pretends that a detection depends only on the one before it in its track. Associations
are then a matching of detections to their successors, and belief propagation on that
matching tells what each detection is worth as a predecessor from any row onward.
That is close to the truth when a target moves little between its detections. When it forgets where
it was, the guess does harm, so PMMH's pilot run tries the filter with and without it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmtt.errors import InputError
from jaxmtt.layout import loops
from jaxmtt.layout.loops import materialize
from jaxmtt.layout.platforms import by_platform
from jaxmtt.layout.records import take
from jaxmtt.models.association.base import group_sizes
from jaxmtt.models.association.latent_number import LatentNumber
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Parts
from jaxmtt.rbmcda.track import Tracker

# The most rows between a detection and its successor that are considered.
_WINDOW = 160
_ITERATIONS = 8
# The guess is rough, so it is raised to this power.
_TRUST = 0.7
_MOST_LOG_ODDS = 12.0


class Outlook(NamedTuple):
    """The guess after one row.

    Attributes:
        tracks: `[window + 1]` log ψ of a track whose last detection is that many rows back.
        counts: `[slots + 2]` log ψ of each number of targets so far.
    """

    tracks: Array
    counts: Array

    def of_tracks(self, rows_back: Array) -> Array:
        return take(self.tracks, jnp.clip(rows_back, 0, len(self.tracks) - 1))

    def of_count(self, num_targets: Array) -> Array:
        return take(self.counts, jnp.minimum(num_targets, len(self.counts) - 1))


def suits(parts: Parts, data: Detections) -> bool:
    """Whether the association prior is the paper's: a function of one count alone."""
    prior = parts.association
    return (
        isinstance(prior, LatentNumber)
        and not (prior.has_clutter or prior.has_deaths)
        and prior.concentration is None
        and data.num_groups == 1
        and data.identity is None
    )


def outlooks(tracker: Tracker, data: Detections, num_slots: int) -> Outlook:
    """One `Outlook` for each row. From the last detection on, ψ is 1."""
    if not suits(tracker.parts, data):
        raise InputError(
            "the lookahead needs a latent number of equally visible targets in one group, without "
            "clutter, deaths or known identities; use another resampling"
        )
    prior, size = tracker.parts.association, group_sizes(data)[0]
    assert isinstance(prior, LatentNumber)
    # log V(K + 1, n) / V(K, n), kept finite where a count is impossible.
    log_unseen = prior._unseen_table(data, num_slots)[0]
    log_unseen = jnp.clip(log_unseen, -_MOST_LOG_ODDS, _MOST_LOG_ODDS)
    at_end, grid = log_unseen[-1], jnp.arange(log_unseen.shape[1], dtype=float)

    odds = _link_odds(tracker, data)
    messages, births = _propagate(odds, data.is_valid, lambda K: jnp.interp(K, grid, at_end))
    tracks = jnp.log1p(_delay(_running_sums(messages, reverse=True), 0))

    # K targets now will be K plus the later births in the end.
    later_births = _running_sums(births, reverse=True) - births
    gain = jnp.interp(grid + later_births[:, None], grid, at_end) - log_unseen[1:]
    counts = _running_sums(gain.T).T - gain
    ended = jnp.arange(len(data))[:, None] >= size - 1
    tracks = jnp.pad(tracks.T, ((0, 0), (0, 1)))
    return Outlook(*(jnp.where(ended, 0.0, _TRUST * x) for x in (tracks, counts)))


def _link_odds(tracker: Tracker, data: Detections) -> Array:
    """`[gap - 1, row]`: a detection's density after the one `gap` rows earlier, over a birth's."""
    size = len(data)
    started, log_births = jax.vmap(tracker.start)(data, jnp.arange(size))
    window = min(_WINDOW, size)
    earlier = jax.tree.map(lambda leaf: jnp.concatenate([leaf[-window:], leaf]), started)

    def of_gap(_: None, gap: Array) -> tuple[None, Array]:
        tracks = jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, window - gap, size), earlier)
        log_odds = jax.vmap(tracker.extend)(tracks, data)[1] - log_births
        usable = (jnp.arange(size) >= gap) & data.is_valid & jnp.isfinite(log_odds)
        return None, jnp.where(usable, jnp.exp(jnp.minimum(log_odds, _MOST_LOG_ODDS)), 0.0)

    gaps = jnp.arange(1, window + 1)
    return by_platform(
        cpu=lambda: loops.scan(of_gap, None, gaps)[1],
        wide=lambda: jax.vmap(of_gap)(None, gaps)[1],
    )


def _propagate(
    odds: Array, is_valid: Array, log_birth_weight: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Messages `[gap - 1, earlier row]` from successors, and each row's chance of being a birth."""

    def iterate(state: Any, _: None) -> tuple[Any, None]:
        offers, births = state[:2]
        birth = jnp.exp(log_birth_weight(jnp.sum(births)))
        offered = materialize(_column_sums(offers))
        messages = materialize(
            _advance(materialize(odds / (birth + jnp.maximum(offered - offers, 0.0))))
        )
        free = materialize(
            1 / (1 + jnp.maximum(materialize(_column_sums(messages)) - messages, 0.0))
        )
        offers = materialize(odds * _delay(free, 1))
        return (offers, is_valid * birth / (birth + _column_sums(offers)), messages), None

    start = odds, is_valid / (1 + _column_sums(odds)), jnp.zeros_like(odds)
    (_, births, messages), _ = lax.scan(iterate, start, length=_ITERATIONS)
    return messages, births


def _advance(table: Array) -> Array:
    """Row g moved left by g + 1 places."""
    rows, size = table.shape
    flat = jnp.pad(table, ((0, 1), (0, rows))).reshape(-1)
    return flat[1 : 1 + rows * (size + rows + 1)].reshape(rows, -1)[:, :size]


def _delay(table: Array, extra: int) -> Array:
    """Row g moved right by g + `extra` places."""
    rows, size = table.shape
    flat = jnp.pad(table, ((0, 0), (extra, rows))).reshape(-1)
    return flat[:-rows].reshape(rows, -1)[:, :size]


def _column_sums(table: Array) -> Array:
    return _running_sums(table)[-1]


def _running_sums(table: Array, reverse: bool = False) -> Array:
    def add(total: Array, row: Array) -> tuple[Array, Array]:
        return total + row, total + row

    return by_platform(
        cpu=lambda: loops.scan(add, jnp.zeros_like(table[0]), table, reverse=reverse)[1],
        wide=lambda: lax.cumsum(table, reverse=reverse),
    )
