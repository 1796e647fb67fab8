"""The simulated experiment of Kokkala and Särkkä (2015)."""

from __future__ import annotations

import numpy as np

from jaxmtt.models.detections import Detections
from jaxmtt.models.simulation import Simulation, Truth, number_by_appearance

PAPER_PARAMETERS = {"diffusion": 10.0, "reversion_rate": 0.5, "noise_std": 0.5}
_TARGETS, _DETECTIONS, _SIDE = 30, 150, 100.0


def paper_scenario(seed: int = 0) -> Simulation:
    """30 Ornstein–Uhlenbeck targets with centres in [0, 100]², seen 150 times in [0, 1].

    √q is 10, λ is 0.5 and σ is 0.5. Every target is seen. A state is the position, then the centre.

    Args:
        seed: chooses the data set.

    Returns:
        `data`, `associations` and `truth`, as from `jaxmtt.simulate`.
    """
    rng = np.random.default_rng(seed)
    diffusion, rate, noise_std = PAPER_PARAMETERS.values()
    times = np.sort(rng.random(_DETECTIONS))
    labels = np.zeros(0, int)
    while len(set(labels)) < _TARGETS:
        labels = number_by_appearance(rng.integers(_TARGETS, size=_DETECTIONS))
    centers = rng.uniform(0, _SIDE, (_TARGETS, 2))
    # An infinite first gap draws from the stationary distribution.
    offsets, last_seen = np.zeros((_TARGETS, 2)), np.full(_TARGETS, -np.inf)
    positions = np.empty((_DETECTIONS, 2))
    for row, (time, label) in enumerate(zip(times, labels, strict=True)):
        kept = np.exp(-rate * (time - last_seen[label]))
        spread = diffusion * np.sqrt((1 - kept**2) / (2 * rate))
        offsets[label], last_seen[label] = rng.normal(kept * offsets[label], spread), time
        positions[row] = centers[label] + offsets[label]
    states = np.hstack([positions, centers[labels]])
    data = Detections.from_arrays(times, rng.normal(positions, noise_std))
    return Simulation(data, labels, Truth(times, labels, states, positions, np.arange(_DETECTIONS)))
