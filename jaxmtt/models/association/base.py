"""What the samplers need from a prior over associations.

The filter needs only the weights of each detection's possible origins, given the earlier ones. The
collapsed sampler needs more: a prior that is a function of the counts times a product over tracks.
"""

from __future__ import annotations

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmtt.layout.records import take
from jaxmtt.models.checks import checks_for
from jaxmtt.models.detections import Detections
from jaxmtt.models.part import Part


class History(NamedTuple):
    """A track's past: its number of detections, the row of the first, and the last one's time.

    `lifetime` is how long the track lives on after that, if the prior draws lifetimes. `last` is
    the last detection's row, which only the filter's lookahead keeps. `features` is what the
    prior's `remember` made of that detection.
    """

    count: Array  # type: ignore[assignment]
    first: Array
    time: Array
    time_residual: Array
    scan: Array
    lifetime: Array | None = None
    last: Any = None
    features: Any = None

    @property
    def memo(self) -> Any:
        """Another name for `features`, which users' priors may read."""
        return self.features

    def elapsed(self, detection: Any) -> Array:
        """The time from the track's last detection to `detection`."""
        gap = (detection.time - self.time) + (detection.time_residual - self.time_residual)
        return jnp.maximum(gap, 0.0)


class Counts(NamedTuple):
    """In the current group so far: targets seen, detections from targets, and targets alive."""

    num_targets: Array
    num_assigned: Array
    num_alive: Array


class Weights(NamedTuple):
    """Log prior weights for a detection's origin. `track` is for the track with that history."""

    clutter: Any
    track: Any
    new: Any


WeightsFn = Callable[[History, Counts, Detections], Weights]


class Factors(NamedTuple):
    """The factors of a product prior, as logs. `None` stands for zeros.

    Attributes:
        clutter: `[M]` for a detection that is clutter.
        start: `[M]` for a detection that starts a track.
        end: `[M]` for a detection that ends one.
        link: `[max_gap + 2]` for successive detections that many scans apart. The first and the
            last entry are minus infinity.
        size: `[M + 1]` for a track with that many detections.
        passage: a link factor that depends on the two detections. It replaces the finite entries
            of `link`, given the earlier one's scan and features and then the later one's.
    """

    clutter: Array | None = None
    start: Array | None = None
    end: Array | None = None
    link: Array | None = None
    size: Array | None = None
    passage: Callable[[Array, Any, Array, Any], Array] | None = None


class Kind(NamedTuple):
    """One population of tracks: its factors, and `[M]` a log factor for each of its detections."""

    factors: Factors
    log_detections: Array | None = None


def log_link(
    factors: Factors, scan: Array, features: Any, next_scan: Array, next_features: Any
) -> Any:
    """The factor for two successive detections of a track."""
    if factors.link is None:
        return 0.0
    link = take(factors.link, jnp.clip(next_scan - scan, 0, len(factors.link) - 1))
    if factors.passage is None:
        return link
    return jnp.where(
        link > -jnp.inf, factors.passage(scan, features, next_scan, next_features), link
    )


# (group, K, n) -> log g(K + 1, n) / g(K, n), log g(K, n - 1) / g(K, n)
RatiosFn = Callable[[Array, Array, Array], tuple[Array, Array]]


class AssociationPrior(Part, abc.ABC):
    """A prior over which detections are clutter and which share a target."""

    @property
    @abc.abstractmethod
    def has_clutter(self) -> bool:
        """Whether a detection can be false."""

    @abc.abstractmethod
    def weights(self, data: Detections | None, num_slots: int) -> WeightsFn:
        """A function that gives one detection's weights. The online filter has no `data`."""

    @property
    def has_deaths(self) -> bool:
        return False

    @property
    def has_scans(self) -> bool:
        """Whether every scan looks at every target, so that one can be missed or a scan be empty.

        Tracks are then reported in all their scans, and the weights need no data.
        """
        return False

    def table_size(self, data: Detections, num_slots: int) -> int:
        """How many numbers the prior tabulates for `data` and that capacity, to plan memory."""
        return 0

    def remember(self, detection: Detections) -> Any:
        """What a track keeps of its last detection, beside the time, as `History.features`."""
        return None

    def survives(self, history: History, detection: Detections) -> Array:
        """Whether the track is alive at `detection`. Once false, it must stay false."""
        return jnp.ones(jnp.shape(history.count), bool)

    def log_silence(self, history: History, scan: Array) -> Array | None:
        """The log probability that the track had no further detection before `scan`."""
        return None

    def log_constant(self, data: Detections) -> Array:
        """The part of the log prior that no association changes."""
        return jnp.zeros(())

    @property
    def lifetime(self) -> Any:
        """The `Prior` of the time that a target lives after a detection, if that is random."""
        return None

    def factors(self, data: Detections) -> Factors | None:
        """The prior as g(K, n) times these factors, or `None` if it has no such form."""
        return None

    def default_checks(self) -> Callable[..., Any] | None:
        """The `checks` for a `Model` that names none, and whose motion brings none."""
        return checks_for(self)

    def kinds(self, data: Detections) -> tuple[Kind, ...]:
        """For the link sampler: the targets, and then any populations of false tracks."""
        factors = self.factors(data)
        return () if factors is None else (Kind(factors),)

    def log_counts(self, data: Detections, num_targets: Array, num_assigned: Array) -> Array:
        """Σ log g(K, n) over groups, for K targets with n detections between them."""
        return jnp.zeros(())

    def count_ratios(self, data: Detections, num_slots: int) -> RatiosFn:
        """The changes in log g that one more target and one detection fewer make."""
        return lambda *_: (jnp.zeros(()), jnp.zeros(()))

    def draw_total(
        self, rng_key: Array, data: Detections, num_targets: Array, num_assigned: Array
    ) -> Array | None:
        """For each group, a draw of the number of targets including those never seen."""
        return None

    def simulate(self, rng: np.random.Generator, times: np.ndarray) -> tuple[Any, Any]:
        """For each simulated detection, its index in `times` and its label (-1 for clutter)."""
        raise NotImplementedError(f"{type(self).__name__} cannot simulate")


def group_sizes(data: Detections) -> Array:
    """`[groups]` numbers of detections, without padding."""
    member = data.group_index == jnp.arange(data.num_groups)[:, None]
    return jnp.sum(member & data.is_valid, axis=1, dtype=jnp.int32)


def clutter_split(probability: Any) -> tuple[Any, Any]:
    """The log probabilities that a detection is clutter and that it is not."""
    if not is_possible(probability):
        return -jnp.inf, 0.0
    return jnp.log(probability), jnp.log1p(-probability)


def is_possible(probability: Any) -> bool:
    """False only for a literal zero, so that the answer is the same inside and outside `jit`."""
    return not (isinstance(probability, int | float) and probability == 0)
