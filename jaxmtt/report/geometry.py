"""Where to draw things, for both the plots and the player."""

from __future__ import annotations

import numpy as np

from jaxmtt.io.source import Source


def to_map(source: Source, values: np.ndarray) -> np.ndarray:
    """The input's coordinates, with longitudes continuing across the date line."""
    found = source.to_input(values)
    if source.is_geographic:
        center = source.to_input(np.zeros(found.shape[-1]))[0]
        found[..., 0] = center + (found[..., 0] - center + 180) % 360 - 180
    return found


def map_aspect(latitude: float) -> float:
    """The length of a degree of latitude, in degrees of longitude."""
    return float(1 / np.cos(np.radians(np.clip(latitude, -85, 85))))


def is_wrap(steps: np.ndarray) -> np.ndarray:
    """Which of `[steps, D]` are sudden and about one turn, in degrees or radians."""
    if len(steps) == 0:
        return np.zeros(0, bool)
    sizes = np.abs(steps)
    is_turn = np.isclose(sizes, 360, rtol=0.1) | np.isclose(sizes, 2 * np.pi, rtol=0.1)
    return (is_turn & (sizes > 20 * np.median(sizes, axis=0))).any(axis=1)
