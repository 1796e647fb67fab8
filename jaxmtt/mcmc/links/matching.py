"""An exact Gibbs step on a weighted bipartite matching, for all rows at once.

Every row holds one option, and no option is held twice. Each row draws one alternative and points
at the row that holds it. A component of that graph is a tree, whose root wants an option that is
vacant, or it has one cycle. Given every row's unordered pair of options, a tree's states differ
only in which option is vacant, and a cycle has two states. The step draws them by their weights.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmtt.layout.loops import materialize
from jaxmtt.layout.records import take
from jaxmtt.layout.scatter import put

NUM_UNIFORMS = 3
# Paths are summed by doubling pointers this many times. Larger trees are left as they are.
DOUBLINGS = 4


class Proposal(NamedTuple):
    """Each row's alternative, and the log of its weight over the present choice's, given the pair.

    A row that cannot move has its present choice, and a gain of minus infinity.
    """

    choice: Array
    log_gain: Array


def pick(table: Array, choice: Array) -> Array:
    """Each row's entry of a `[choices, rows]` table."""
    return functools.reduce(
        lambda found, k: jnp.where(choice == k, table[k], found), range(1, len(table)), table[0]
    )


def propose(log_weights: Array, choice: Array, uniform: Array) -> Proposal:
    """Another of each row's `[choices, rows]`, by its weight. A choice of -1 sits out."""

    def others(left_out: Array) -> tuple[Array, Array]:
        rest = jnp.where(jnp.arange(len(log_weights))[:, None] == left_out, -jnp.inf, log_weights)
        peak = materialize(functools.reduce(jnp.maximum, list(rest)))
        return materialize(jnp.exp(rest - peak)), peak

    weights, peak = others(choice)
    *sums, total = itertools.accumulate(list(weights))
    drawn = jnp.zeros_like(choice)
    for k, before in enumerate(sums, 1):
        drawn = jnp.where((before <= uniform * total) & (weights[k] > 0), k, drawn)
    can_move = (peak > -jnp.inf) & (choice >= 0)
    drawn = materialize(jnp.where(can_move, drawn, choice))
    back, back_peak = others(drawn)
    log_gain = peak - back_peak + jnp.log(total / sum(list(back)))
    return Proposal(drawn, jnp.where(can_move, log_gain, -jnp.inf))


def switches(
    held: Array,
    wanted: Array,
    log_gain: Array,
    table: Array,
    uniforms: Array,
    log_vacating: Callable[[Array], Array] | None = None,
) -> tuple[Array, Array, Array, Array]:
    """Which rows take the option that they want.

    Args:
        held, wanted: each row's two options. They are equal if it sits out.
        table: room for an integer for each option, whatever it holds now.
        uniforms: `[2, rows]`.
        log_vacating: given a row that wants the vacant option of each row's tree, the log weight of
            the row's own option being the vacant one instead.

    Returns:
        Whether each row switches, whether its option is then vacant, that row of its tree, and
        the table to use again.
    """
    size = len(held)
    rows = jnp.arange(size, dtype=jnp.int32)
    # A vacant option is named after any one of the rows that want it.
    table = put(put(table, wanted, rows), held, rows)
    parent = materialize(take(table, wanted))
    parent = materialize(jnp.where(take(held, parent) == wanted, parent, size + parent))

    def ahead(values: Array, pointer: Array, otherwise: Array | float) -> Array:
        return jnp.where(pointer < size, take(values, jnp.minimum(pointer, size - 1)), otherwise)

    pointers, sums = [parent], [materialize(log_gain)]
    for _ in range(min(DOUBLINGS, max(size - 1, 1).bit_length())):
        sums.append(materialize(sums[-1] + ahead(sums[-1], pointers[-1], 0.0)))
        pointers.append(materialize(ahead(pointers[-1], pointers[-1], pointers[-1])))
    in_tree = pointers[-1] >= size
    tree = jnp.where(in_tree, pointers[-1] - size, size)
    root = jnp.minimum(tree, size - 1)

    gumbel = -jnp.log(-jnp.log(uniforms))
    score = sums[-1] + gumbel[0] - take(gumbel[1], root)
    if log_vacating is not None:
        score += log_vacating(root)
    # Unlike its depth, a tree's size does not depend on its state.
    is_small = take(put(jnp.zeros(size + 1, jnp.int32), tree, 1, "add"), tree) < 2**DOUBLINGS
    score = materialize(jnp.where(in_tree & is_small & (score > 0), score, 0.0))
    best = take(put(jnp.zeros(size + 1), tree, score, "max"), tree)
    leaders = jnp.where((score > 0) & (score == best), tree, size)
    vacates = materialize(
        in_tree & (take(put(jnp.full(size + 1, -1), leaders, rows), tree) == rows)
    )
    on_path = jnp.append(vacates, False)
    for pointer in pointers[:-1]:
        on_path = put(on_path, jnp.where(on_path[:size], jnp.minimum(pointer, size), size), True)

    # Cycles of two and three rows turn; longer ones are rare.
    second = pointers[1]
    is_pair, is_triple = second == rows, ahead(parent, second, -1) == rows
    first = jnp.minimum(jnp.minimum(rows, parent), second)
    around = sums[1] + jnp.where(is_triple, ahead(sums[0], second, 0.0), 0.0)
    # One row decides for its cycle: the others' sums are rounded differently.
    would_turn = materialize(uniforms[1] < jax.nn.sigmoid(around))
    turns = (is_pair | is_triple) & take(would_turn, first)
    return materialize(on_path[:size] | turns), vacates, root, table
