"""Whether a count is held down by the edge of its prior, and not by the sightings."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from jaxmtt.models.association.latent_number import LatentNumber
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model, Parts
from jaxmtt.models.structure import ask

# A posterior that has this share in the last tenth before the edge, and has stopped falling, would
# have a twentieth beyond the edge if that were twice as far: the whole of an interval's upper tail.
_NEAR_EDGE, _MOST_NEAR_EDGE = 0.9, 0.005


def limit_doubts(
    model: Model, data: Detections, posterior: Mapping[str, np.ndarray], totals: np.ndarray | None
) -> list[str]:
    """A warning if the number of targets in any group comes near the edge of its prior.

    `totals` are `[draw, group]` numbers with the targets never seen. Without them, the nearest
    count in `posterior` is judged.
    """
    groups = np.zeros(len(data), int) if data.group is None else np.asarray(data.group)
    sizes = np.bincount(groups, data.valid, data.num_groups).astype(int).tolist()

    def edges_of(parts: Parts) -> list[int]:
        prior = parts.association
        if not isinstance(prior, LatentNumber) or prior.min_targets == prior.max_targets:
            return []
        return [prior._edge(size) for size in sizes]

    if not (edges := ask(model, edges_of)):
        return []
    if totals is None:
        names = "num_targets_by_group", "num_targets_total", "num_targets"
        if not (counts := [posterior[name] for name in names if name in posterior]):
            return []
        totals = counts[0].reshape(-1, len(sizes))
    binds = np.mean(totals > _NEAR_EDGE * np.array(edges), axis=0) > _MOST_NEAR_EDGE
    if not binds.any():
        return []
    least = int(np.quantile(totals.sum(axis=1), 0.05, method="inverted_cdf"))
    reach = "one target for each sighting" if edges == sizes else "max_targets"
    where = f" ({edges[0]})" if len(sizes) == 1 else f" in {binds.sum()} of {len(sizes)} groups"
    return [
        f"The sightings give only a lower limit on the count, of about {least} in all. They do not "
        f"rule out as many as {reach}{where}, which is the edge of the prior, so it is the prior "
        "that sets the upper ends of the counts and holds their medians down. Quote the lower "
        "limit, or add identities, marks or sightings. To see how much the edge matters, change "
        "max_targets, or make a count of animals open-ended."
    ]
