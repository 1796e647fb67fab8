"""One track's Kalman filter, with everything else that a track remembers.

The functions are for a single track. The filter and the samplers map them over slots.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from jaxmtt.errors import InputError
from jaxmtt.gaussian import Gaussian, predict, update
from jaxmtt.layout.weights import log_mask, safe_log
from jaxmtt.models.association.base import History
from jaxmtt.models.detections import Detections
from jaxmtt.models.dynamics.base import LinearDynamics, Mixture
from jaxmtt.models.latents import require_latents
from jaxmtt.models.model import Parts


class Track(NamedTuple):
    """The filtered state of one target.

    Under a `Mixture`, `belief` has a leading axis over classes, whose log probabilities are
    `classes`. `marks` holds the probabilities of each mark's categories. `identity` is the known
    identity among the track's detections, or -1. `memory` is `Tracker.remember` of the last one.
    """

    belief: Gaussian
    classes: Array | None
    marks: tuple[Array, ...]
    identity: Array | None
    history: History
    memory: Any = None


def required_identity(detection: Detections) -> Array:
    """The identity that a track must have to take an identified detection.

    It is -1 for an identity's first detection, so one rule keeps identities both apart and whole.
    """
    return jnp.where(detection.seen_before, detection.identity, -1)


class Tracker:
    """Starts and extends tracks under a model's parts. `example` is any one detection."""

    def __init__(self, parts: Parts, example: Detections) -> None:
        if parts.association.has_clutter and parts.clutter is None:
            raise InputError(
                "the association prior allows clutter, so Parts needs a clutter density"
            )
        num_marks = 0 if example.marks is None else len(example.marks)
        if parts.marks and len(parts.marks) != num_marks:
            raise InputError(f"the model has {len(parts.marks)} marks, the data have {num_marks}")
        require_latents(parts, example)
        self.parts = parts
        self.mixture = parts.dynamics if isinstance(parts.dynamics, Mixture) else None
        self.pattern, self.sees, self.is_linear = self._find_pattern(example)

    def each_class(self, function: Callable[..., Any], *args: Any) -> Any:
        """`function(dynamics, *args)`, mapped over the classes if there are any."""
        if (mixture := self.mixture) is None:
            return function(self.parts.dynamics, *args)
        values = jax.tree.map(jnp.asarray, mixture.values)
        return jax.vmap(lambda value, *rest: function(mixture.dynamics(value), *rest))(
            values, *args
        )

    def start(self, detection: Detections, row: Any) -> tuple[Track, Array]:
        """A track of one detection, and that detection's log density."""

        def one(dynamics: Any) -> tuple[Gaussian, Array]:
            belief, log_density = self.parts.birth.start(detection, dynamics, self.parts.sensor)
            return belief.with_pattern(self.pattern), log_density

        belief, log_density = self.each_class(one)
        return self._absorb(self.unborn(belief, detection, row), detection, log_density)

    def unborn(self, belief: Gaussian, detection: Detections, row: Any) -> Track:
        """A track with no detections yet."""
        classes = None
        if self.mixture is not None:
            weights = jnp.asarray(self.mixture.weights, float)
            classes = jnp.log(weights / jnp.sum(weights))
        lifetime = None if self.parts.association.lifetime is None else jnp.zeros(())
        times = detection.time, detection.time_residual, detection.scan
        history = History(jnp.int32(0), jnp.asarray(row, jnp.int32), *times, lifetime)
        return Track(
            belief,
            classes,
            tuple(mark.probabilities for mark in self.parts.marks),
            None if detection.identity is None else jnp.int32(-1),
            history._replace(features=self.parts.association.remember(detection)),
            self.remember(detection),
        )

    def extend(self, track: Track, detection: Detections) -> tuple[Track, Array]:
        """The track with one more detection, and that detection's log predictive density."""
        dt = track.history.elapsed(detection)
        factor = self.parts.sensor.motion_factor(detection)

        def one(dynamics: Any, belief: Gaussian) -> tuple[Gaussian, Array]:
            belief = predict(belief, dynamics.linearize(belief, dt).with_noise_times(factor))
            belief, log_density = update(belief, self.parts.sensor.linearize(belief, detection))
            return belief.with_pattern(self.pattern), log_density

        belief, log_density = self.each_class(one, track.belief)
        if track.memory is not None:
            log_density += self.log_succession(track.memory, self.remember(detection))
        return self._absorb(track._replace(belief=belief), detection, log_density)

    def remember(self, detection: Detections) -> Any:
        """What each link factor keeps of a detection, or `None` if none keeps anything."""
        memory = tuple(x.remember(detection) for x in (self.parts.sensor, *self.parts.links))
        return memory if any(x is not None for x in memory) else None

    def log_succession(self, before: Any, after: Any) -> Any:
        """The sum of the link factors."""
        each = zip((self.parts.sensor, *self.parts.links), before, after, strict=True)
        return sum(factor.log_succession(a, b) for factor, a, b in each if a is not None)

    def log_clutter(self, detection: Detections) -> Array:
        """The detection's log density as clutter."""
        if self.parts.clutter is None or not self.parts.association.has_clutter:
            return jnp.full((), -jnp.inf)
        log_density = self.parts.clutter.log_density(detection)
        for j, mark in enumerate(self.parts.marks):
            log_density += jnp.log(
                jnp.sum(mark.probabilities * mark.likelihood(detection.marks[j]))
            )
        if detection.identity is not None:
            log_density += log_mask(detection.identity < 0)
        return log_density

    def _absorb(
        self, track: Track, detection: Detections, log_density: Array
    ) -> tuple[Track, Array]:
        """Update all but the belief."""
        classes, marks, identity = track.classes, [], track.identity
        if classes is not None:
            joint = classes + log_density
            log_density = logsumexp(joint)
            classes = joint - log_density
        for j, mark in enumerate(self.parts.marks):
            joint = track.marks[j] * mark.likelihood(detection.marks[j])
            chance = jnp.sum(joint)
            marks.append(joint / jnp.where(chance > 0, chance, 1.0))
            log_density += safe_log(chance)
        if identity is not None:
            unknown = detection.identity < 0
            log_density += log_mask(unknown | (identity == required_identity(detection)))
            identity = jnp.where(unknown, identity, detection.identity)
        if detection.clutter is not None:
            log_density += log_mask(jnp.logical_not(detection.clutter))
        history = track.history._replace(
            count=track.history.count + 1,
            time=detection.time,
            time_residual=detection.time_residual,
            scan=detection.scan,
            features=self.parts.association.remember(detection),
        )
        memory = self.remember(detection)
        return Track(track.belief, classes, tuple(marks), identity, history, memory), log_density

    def _find_pattern(self, example: Detections) -> tuple[np.ndarray, np.ndarray, bool]:
        """Which state components can be correlated, which are seen, and whether all is linear."""
        birth, sensor, links = self.parts.birth, self.parts.sensor, []
        facts: list[Any] = []

        def one(dynamics: Any) -> None:
            belief, _ = birth.start(example, dynamics, sensor)
            size = len(belief.mean)
            links.append(belief.cov.pattern | np.eye(size, dtype=bool))
            belief = belief.with_pattern(np.ones((size, size), bool))
            F, Q, _ = dynamics.linearize(belief, jnp.zeros(()))
            if F.shape != (size, size) or Q.shape != (size, size):
                raise InputError(
                    f"the birth density has a state of size {size}, "
                    f"but the dynamics' matrices are {F.shape} and {Q.shape}"
                )
            _, H, R, _ = sensor.linearize(belief, example)
            links.extend([F.pattern, Q.pattern, H.pattern.T @ _closure(R.pattern) @ H.pattern])
            facts[:] = H.pattern, isinstance(dynamics, LinearDynamics) and sensor.is_linear

        jax.eval_shape(lambda: self.each_class(lambda dynamics: one(dynamics) or jnp.zeros(())))  # type: ignore[func-returns-value]
        return _closure(functools.reduce(np.logical_or, links)), facts[0], facts[1]


def _closure(links: np.ndarray) -> np.ndarray:
    """True for each pair of nodes that some path connects."""
    links = links | links.T | np.eye(len(links), dtype=bool)
    return np.linalg.matrix_power(links, len(links))
