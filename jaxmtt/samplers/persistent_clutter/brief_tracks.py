"""False detections that persist, such as echoes, look like targets with short lives.

The lengths of tracks are taken as a mixture of two geometric distributions, a brief one and a
lasting one. A track that more probably belongs to the brief one is reported as clutter.
"""

from __future__ import annotations

import numpy as np
from scipy.special import softmax

_GRID = 24
# Brief tracks average at most this share of the length of a typical detection's track. Without
# such a bound, tracks that are all alike could as well all be brief.
_BRIEF = 0.2


def without_brief_tracks(associations: np.ndarray) -> tuple[np.ndarray, int]:
    """`[..., M]` draws with their brief tracks turned into clutter, and the least length kept."""
    draws = associations.reshape(-1, associations.shape[-1])
    sizes = np.array([np.bincount(labels + 1)[labels + 1] * (labels >= 0) for labels in draws])
    lengths, detections = np.unique(sizes[sizes > 1], return_counts=True)
    shortest = _shortest_target(lengths, detections / lengths / len(draws))
    return np.where(sizes < shortest, -1, draws).reshape(associations.shape), shortest


def _shortest_target(lengths: np.ndarray, counts: np.ndarray) -> int:
    """The posterior's verdict, on a grid that is even in the share and in the log of each mean."""
    if not len(lengths):
        return 2
    typical = np.average(lengths, weights=counts * lengths)
    steps = (np.arange(_GRID) + 0.5) / _GRID
    brief, lasting = _BRIEF * typical * 20.0**-steps, _BRIEF * typical * 20.0**steps

    def log_geometric(mean: np.ndarray) -> np.ndarray:
        return (lengths - 2) * np.log(mean / (1 + mean)) - np.log1p(mean)

    share = steps[:, None]
    as_brief = np.log(share) + log_geometric(brief[:, None, None, None])
    either = np.logaddexp(as_brief, np.log1p(-share) + log_geometric(lasting[:, None, None]))
    posterior = softmax(either @ counts)[..., None]
    is_brief = np.sum(posterior * np.exp(as_brief - either), axis=(0, 1, 2)) > 0.5
    return int(lengths[is_brief].max(initial=1)) + 1
