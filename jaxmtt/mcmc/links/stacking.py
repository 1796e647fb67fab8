"""`jaxmtt.stack`: several data sets and their layouts in one shape, for `jax.vmap`."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.mcmc.links.layout import Layout, own_width, scan_sizes
from jaxmtt.mcmc.links.plan import Plan, needs
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model


def stack(model: Model, datasets: Sequence[Detections]) -> tuple[Detections, Layout]:
    """Data sets and their layouts, padded alike, to `vmap` `jaxmtt.link_gibbs` over them.

    Padding changes no probability. This runs on the host.

    Args:
        model: the one model of them all.
        datasets: with the same coordinates, optional columns and number of groups.

    Returns:
        The detections and the `layout` of `link_gibbs`, each with a leading axis over data sets. A
        data set's own rows come first, and the others are false in `valid`.
    """
    if not len(datasets):
        raise InputError("stack needs at least one data set")
    length = max(map(len, datasets))
    padded = [jax.tree.map(np.asarray, data).pad(length) for data in datasets]
    shapes = [(jax.tree.structure(x), [*map(np.shape, jax.tree.leaves(x))]) for x in padded]
    if odd := [index for index, shape in enumerate(shapes) if shape != shapes[0]]:
        raise InputError(
            f"data sets 0 and {odd[0]} cannot be stacked: they differ in their number of "
            "coordinates, their optional columns or their number of groups"
        )
    counts = np.concatenate([scan_sizes(data) for data in padded])
    width = own_width(counts, needs(model, padded[0]).has_levels, padded[0].value.shape[1])
    layouts = [Plan(model, data, width).layout() for data in datasets]
    num_blocks, pool = max(len(x.rows) for x in layouts), min(x.later.shape[1] for x in layouts)
    num_proposals = min(x.num_proposals for x in layouts)

    def alike(layout: Layout) -> Layout:
        pools = {"earlier": layout.earlier[:, :pool], "later": layout.later[:, :pool]}
        layout = dataclasses.replace(layout, num_proposals=num_proposals, **pools)
        return layout.padded(length, num_blocks)

    pairs = zip(padded, map(alike, layouts), strict=True)
    return jax.tree.map(lambda *leaves: np.stack(leaves), *pairs)
