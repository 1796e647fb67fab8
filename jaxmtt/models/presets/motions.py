"""The kinds of motion that the tracking presets offer, with priors scaled to a typical step."""

from __future__ import annotations

import dataclasses
from typing import Any, Literal, get_args

import jax.numpy as jnp
import numpy as np
from scipy.spatial import KDTree

from jaxmtt.errors import InputError
from jaxmtt.models.detections import Detections
from jaxmtt.models.dynamics.base import Dynamics
from jaxmtt.models.dynamics.coordinated_turn import CoordinatedTurn
from jaxmtt.models.dynamics.polynomial import ConstantAcceleration, ConstantVelocity, RandomWalk
from jaxmtt.models.model import Params
from jaxmtt.models.priors import LogNormal, Prior

MotionName = Literal[
    "random_walk", "constant_velocity", "constant_acceleration", "coordinated_turn"
]

_POLYNOMIAL = RandomWalk, ConstantVelocity, ConstantAcceleration
_ORDER = dict(zip(get_args(MotionName), (0, 1, 2, 1), strict=True))
_MOST_SCANS_MEASURED = 500


@dataclasses.dataclass(frozen=True)
class Motion:
    """Dynamics and a birth density for targets that move about `step` in a time of `interval`.

    `center` and `std` are `[axes]` and describe the scene. `step` is one number, or `[axes]` to
    give each axis its own parameters.
    """

    name: MotionName
    center: np.ndarray
    std: np.ndarray
    step: Any
    interval: float
    method: str

    def __post_init__(self) -> None:
        if self.name not in _ORDER:
            raise InputError(f"motion must be one of {', '.join(_ORDER)}, not {self.name!r}")
        if self._turns and (len(self.center) != 2 or np.ndim(self.step)):
            raise InputError("a coordinated turn needs two coordinates that share their parameters")

    @property
    def priors(self) -> dict[str, Prior]:
        step, interval, order = self.step, self.interval, _ORDER[self.name]
        priors = {"diffusion": LogNormal(step / 10**order / interval ** (order + 0.5), 2.0)}
        if order >= 1:
            priors["velocity_std"] = LogNormal(step / interval, 1.5)
        if order == 2:
            priors["acceleration_std"] = LogNormal(step / 10 / interval**2, 1.5)
        if self._turns:
            priors["turn_rate_std"] = LogNormal(0.05 / interval, 1.0)
            priors["turn_diffusion"] = LogNormal(0.01 / interval**1.5, 1.5)
        return {**priors, "birth_spread": LogNormal(1.0, 0.5)}

    @property
    def dimensions(self) -> dict[str, tuple[float, float]]:
        known = {
            "diffusion": (1, -0.5 - _ORDER[self.name]),
            "velocity_std": (1, -1),
            "acceleration_std": (1, -2),
            "turn_rate_std": (0, -1),
            "turn_diffusion": (0, -1.5),
        }
        return {name: powers for name, powers in known.items() if name in self.priors}

    def dynamics(self, params: Params) -> Dynamics:
        if self._turns:
            return CoordinatedTurn(params["diffusion"], params["turn_diffusion"], self.method)
        return _POLYNOMIAL[_ORDER[self.name]](params["diffusion"], len(self.center))

    def birth(self, params: Params) -> tuple[list[Any], list[Any]]:
        """The mean and the variances of a new target's state."""
        stds = [params["birth_spread"] * std for std in self.std.tolist()]
        for name in ("velocity_std", "acceleration_std")[: _ORDER[self.name]]:
            stds += list(jnp.broadcast_to(params[name], self.center.shape))
        if self._turns:
            stds.append(params["turn_rate_std"])
        return [*self.center] + [0.0] * (len(stds) - len(self.center)), [std**2 for std in stds]

    @property
    def _turns(self) -> bool:
        return self.name == "coordinated_turn"


def scan_interval(data: Detections) -> float:
    """The median time from one occupied scan to the next, or 1 if all are at one time."""
    gaps = np.diff(np.asarray(data.time, float))
    return float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 1.0


def typical_step(data: Detections, points: np.ndarray, std: np.ndarray) -> np.ndarray:
    """For each axis, the median distance from a point to the nearest one at the next time.

    Clutter makes this too long, but not by more than a weak prior allows. Where the data cannot
    tell, a hundredth of `std` stands in.
    """
    steps = [a - b[KDTree(b).query(a)[1]] for a, b in _scan_pairs(data, points)]
    median = np.median(np.abs(np.concatenate(steps)), axis=0) if steps else 0 * std
    return np.where(median > 0, median, std / 100)


def long_step(data: Detections, points: np.ndarray) -> float:
    """The distance that 95% of mutual nearest neighbours at successive times are within."""
    lengths = []
    for a, b in _scan_pairs(data, points):
        distances, nearest = KDTree(b).query(a)
        lengths.append(distances[KDTree(a).query(b)[1][nearest] == np.arange(len(a))])
    return float(np.quantile(np.concatenate(lengths), 0.95)) if lengths else 0.0


def _scan_pairs(data: Detections, points: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    usable = np.ones(len(data), bool) if data.valid is None else np.array(data.valid)
    if data.observed is not None:
        usable &= np.all(data.observed, axis=1)
    cuts = np.flatnonzero(np.diff(np.asarray(data.time)[usable])) + 1
    scans = np.split(points[usable], cuts)
    chosen = range(1, len(scans), 1 + len(scans) // _MOST_SCANS_MEASURED)
    return [(scans[i - 1], scans[i]) for i in chosen]
