"""The two moves that redraw the links of one block of detections.

Both hold every link that does not cross the block's edge. A candidate is *open* if its own link
reaches the block or beyond, or if it has none; no move changes which candidates are open. A row
whose present partner is not among its options sits out, so any candidates keep the posterior
invariant. A link that is never a candidate is never drawn, though.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmtt.layout.loops import materialize
from jaxmtt.layout.records import take
from jaxmtt.layout.scatter import put
from jaxmtt.mcmc.links import matching
from jaxmtt.mcmc.links.matching import pick


class Partners(NamedTuple):
    """Each place's partner on the side of the candidates, and on the other side.

    A forward sweep's candidates are predecessors, and a backward sweep's are successors. The
    entries at the first and the last place mean nothing. `table` is `matching.switches`'s.
    """

    toward: Array
    away: Array
    table: Array


class Block(NamedTuple):
    """`width` places from `low` on, seen by a sweep that raises the posterior to `power`."""

    low: Array
    width: int
    last: int
    is_forward: bool
    power: Any = 1.0

    @property
    def places(self) -> Array:
        return self.low + jnp.arange(self.width, dtype=jnp.int32)

    @property
    def no_candidate(self) -> int:
        return 0 if self.is_forward else self.last

    @property
    def no_holder(self) -> int:
        return self.last - self.no_candidate

    def read(self, array: Array) -> Array:
        """A copy. Were it read lazily, XLA would copy the whole array before writing to it."""
        part = lax.dynamic_slice_in_dim(
            array, self.low, self.width, array.ndim - 1, allow_negative_indices=False
        )
        return materialize(part)

    def write(self, array: Array, values: Array) -> Array:
        return lax.dynamic_update_slice_in_dim(
            array, values, self.low, array.ndim - 1, allow_negative_indices=False
        )

    def depth(self, place: Array) -> Array:
        """Negative on the side of the candidates, and `width` or more on the other."""
        return place - self.low if self.is_forward else self.low + self.width - 1 - place

    def option(self, place: Array) -> Array:
        """A candidate's number. Having none is an option of each row's own."""
        return jnp.where(place == self.no_candidate, self.places, place)


def open_candidates(
    block: Block, links: Partners, pool: Array, is_used: Array, count: int
) -> Array:
    """`[count, width]` the first open places of each row's pool, among the ranks that are used."""
    is_open = (block.depth(take(links.away, pool)) >= 0) & (pool != block.no_candidate)
    is_open = materialize((is_open & is_used[:, None]).astype(jnp.int32))
    wanted = jnp.arange(1, count + 1)[:, None]
    found = jnp.full((count, block.width), block.no_candidate, jnp.int32)
    for place, rank in reversed(list(zip(pool, itertools.accumulate(list(is_open)), strict=True))):
        found = jnp.where(rank == wanted, place, found)
    return materialize(found)


def relink(
    block: Block,
    links: Partners,
    options: Array,
    log_weights: Array,
    log_unlinked: Array,
    log_join: Callable[[Array, Array], Array],
    uniforms: Array,
) -> Partners:
    """Redraw each row's partner. The rest of the row's track goes with it.

    A track that skips the block takes part too: if a row takes its candidate, it gets the one that
    is given up. `log_join(candidates, holders)` is the weight of those links.
    """
    options, log_weights = _with_none(block, options, log_weights, log_unlinked)

    def one_round(links: Partners, uniforms: Array) -> tuple[Partners, None]:
        held = block.read(links.toward)
        wanted, log_gain = _propose(block, options, log_weights, held, False, uniforms[0])
        holder = take(links.away, wanted)
        skips = (block.depth(holder) >= block.width) & (wanted != block.no_candidate)
        holder = materialize(jnp.where(skips, holder, block.no_holder))

        def log_vacating(root: Array) -> Array:
            ends = materialize((jnp.stack([held, take(wanted, root)]), take(holder, root)))
            ours, theirs = jax.vmap(log_join, (0, None))(*ends)
            change = jnp.where(held == block.no_candidate, -jnp.inf, ours - theirs)
            return jnp.where(ends[1] == block.no_holder, 0.0, block.power * change)

        choices = held, wanted, log_gain, links.table, uniforms
        moves, vacates, root, table = _switches(block, *choices, log_vacating)
        links = links._replace(table=table)
        given_up = jnp.where(vacates, held, block.no_candidate)
        heir = jnp.where(vacates, take(holder, root), block.no_holder)
        return _seat(block, _connect(links, given_up, heir), jnp.where(moves, wanted, held)), None

    return lax.scan(one_round, links, uniforms)[0]


def beyond(block: Block, links: Partners, candidates: Array) -> Array:
    """The first place past the block in the track of each open candidate."""
    holder = take(links.away, candidates)
    place = jnp.where(block.depth(holder) < block.width, take(links.away, holder), holder)
    return materialize(jnp.where(candidates == block.no_candidate, block.no_holder, place))


def reassign(
    block: Block,
    links: Partners,
    options: Array,
    log_weights: Array,
    log_lone: Array,
    uniforms: Array,
) -> Partners:
    """Redraw which track passes through each row. A row that no track takes is left alone."""
    options, log_weights = _with_none(block, options, log_weights, log_lone)
    before, after = block.read(links.toward), block.read(links.away)
    leads = (before == block.no_candidate) & (after != block.no_holder)

    def one_round(carry: tuple[Array, Array], uniforms: Array) -> tuple[Any, None]:
        held, table = carry
        wanted, log_gain = _propose(block, options, log_weights, held, leads, uniforms[0])
        moves, *_, table = _switches(block, held, wanted, log_gain, table, uniforms)
        return (jnp.where(moves, wanted, held), table), None

    held, table = lax.scan(one_round, (before, links.table), uniforms)[0]
    onward = materialize(jnp.where(leads, after, beyond(block, links, held)))
    # Writing `onward` first tells XLA that all reads are over, so that it writes in place.
    links = links._replace(away=block.write(links.away, onward), table=table)
    links = _seat(block, _connect(links, before, jnp.where(leads, block.no_holder, after)), held)
    return links._replace(toward=put(links.toward, onward, block.places))


def _with_none(block: Block, options: Array, log_weights: Array, log_none: Array) -> Any:
    log_weights = jnp.where(options == block.no_candidate, -jnp.inf, block.power * log_weights)
    log_weights, log_none = materialize((log_weights, block.power * log_none))
    none = jnp.full((1, block.width), block.no_candidate, jnp.int32)
    return materialize(
        (jnp.concatenate([none, options]), jnp.concatenate([log_none[None], log_weights]))
    )


def _propose(
    block: Block, options: Array, log_weights: Array, held: Array, sits_out: Any, uniform: Array
) -> tuple[Array, Array]:
    choice = jnp.full_like(held, -1)
    for k in reversed(range(len(options))):
        choice = jnp.where(options[k] == held, k, choice)
    drawn, log_gain = matching.propose(
        log_weights, materialize(jnp.where(sits_out, -1, choice)), uniform
    )
    return materialize(jnp.where(drawn < 0, held, pick(options, drawn))), log_gain


def _switches(
    block: Block, held: Array, wanted: Array, gain: Array, table: Array, uniforms: Array, *more: Any
) -> tuple[Array, ...]:
    options = materialize((block.option(held), block.option(wanted)))
    return matching.switches(*options, gain, table, uniforms[1:], *more)


def _connect(links: Partners, candidates: Array, holders: Array) -> Partners:
    toward, away = put(links.toward, holders, candidates), put(links.away, candidates, holders)
    return Partners(toward, away, links.table)


def _seat(block: Block, links: Partners, held: Array) -> Partners:
    toward, away = block.write(links.toward, held), put(links.away, held, block.places)
    return Partners(toward, away, links.table)
