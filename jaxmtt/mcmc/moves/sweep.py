"""The forward–backward sweep, which redraws every detection's association in time order.

A backward pass summarises each track's future at every detection. The forward pass filters the
pasts. Any past can then be joined to any future by one Gaussian integral, which weighs both a tail
swap and the detection's exact conditional. The cost is detections × live targets.
"""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmtt.layout import loops
from jaxmtt.mcmc.gibbs import Move
from jaxmtt.mcmc.moves.product import Product
from jaxmtt.mcmc.moves.reassign import attach
from jaxmtt.mcmc.moves.slots import Frame, Slots
from jaxmtt.mcmc.moves.tail_swap import swap_and_detach
from jaxmtt.mcmc.moves.tails import require_linear
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Parts
from jaxmtt.rbmcda.filter import slots_for
from jaxmtt.rbmcda.path import Path


def sweep(*, num_slots: int | None = None, reassign: bool = True, swap_tails: bool = True) -> Move:
    """One sweep over all detections, with either or both of its moves.

    Args:
        num_slots: the most targets alive at once; 64 by default.
        reassign: redraw each detection's association exactly.
        swap_tails: propose to exchange, cut or join tracks' futures at each detection.

    Returns:
        A move for `gibbs`.
    """

    def move(rng_key: Array, parts: Parts, data: Detections, path: Path) -> tuple[Path, Array]:
        product = Product(parts, data)
        require_linear(product)
        frame = Frame(product, path.associations, slots_for(data, num_slots))

        def step(carry: tuple[Slots, Array], inputs: Any) -> tuple[Any, tuple[Array, Array]]:
            k, detection, label, log_clutter, uniforms = inputs
            slots, admitted = frame.admit(*carry, k, detection)
            visit = frame.visit(slots, k, detection)
            # A track that found no slot keeps its detections as they are.
            skipped = ~detection.is_valid | ((label >= 0) & (visit.own == frame.width))
            slots, visit = swap_and_detach(frame, slots, visit, uniforms[:2], swap_tails)
            slots, drawn, lost = attach(
                frame, slots, visit, log_clutter, uniforms[2], skipped, reassign
            )
            lost = jnp.where(skipped, 1.0 * detection.is_valid, lost)
            return (slots, admitted), (jnp.where(skipped, label, drawn), lost)

        log_clutter = jax.vmap(product.tracker.log_clutter)(data)
        if product.factors.clutter is not None:
            log_clutter += product.factors.clutter
        rows = jnp.arange(len(data), dtype=jnp.int32)
        uniforms = jax.random.uniform(rng_key, (len(data), 3))
        inputs = rows, data, path.associations, log_clutter, uniforms
        _, (labels, lost) = loops.scan(step, frame.begin(), inputs)
        return Path(labels), jnp.minimum(jnp.sum(lost), 1.0)

    return move
