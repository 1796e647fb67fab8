"""The paper's prior: a latent number of targets, of which each detection picks one.

With N targets picked evenly, n detections fall into a given partition of K tracks with probability
N!/(N-K)! N⁻ⁿ. With Dirichlet(α) detection rates, Nⁿ becomes Π (N + i/α) over i < n, and a track
of m detections adds a factor Π (1 + i/α) over i < m. Summing over N gives V(K, n).

Every ratio of two V's follows from u(K, n) = V(K + 1, n) / V(K, n), the expected number of targets
not yet seen. Its log obeys a recursion among small numbers, which keeps float32 accurate.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, logsumexp

from jaxmtt.errors import InputError
from jaxmtt.layout import loops
from jaxmtt.layout.records import select
from jaxmtt.layout.weights import log_mask, safe_log
from jaxmtt.models.association.base import (
    AssociationPrior,
    Counts,
    Factors,
    History,
    RatiosFn,
    Weights,
    WeightsFn,
    clutter_split,
    group_sizes,
    is_possible,
)
from jaxmtt.models.detections import Detections

# How far beyond the number of detections an open-ended prior is summed.
_TAIL_LENGTH = 300


@dataclasses.dataclass(frozen=True)
class LatentNumber(AssociationPrior):
    """The number of targets in each group is uniform from `min_targets` to `max_targets`.

    Attributes:
        max_targets: by default, the group's number of detections.
        concentration: α. Smaller values make detection rates more uneven; `None` makes them equal.
        clutter_probability: the chance that a detection is false.
        timeout: a target unseen for longer dies, and the living share its chance of detection.
        open_ended: beyond the group's number of detections M, the prior does not end but falls as
            (M/N)². By default it then reaches to M + 300.
    """

    min_targets: int = 1
    max_targets: int | None = None
    concentration: Any = None
    clutter_probability: Any = 0.0
    timeout: Any = None
    open_ended: bool = False

    def __post_init__(self) -> None:
        if (
            not 1
            <= self.min_targets
            <= (self.min_targets if self.max_targets is None else self.max_targets)
        ):
            raise InputError("the number of targets needs 1 <= min_targets <= max_targets")
        if self.timeout is not None and self.concentration is not None:
            raise InputError("uneven detection rates cannot be combined with a timeout")

    @property
    def has_clutter(self) -> bool:
        return is_possible(self.clutter_probability)

    @property
    def has_deaths(self) -> bool:
        return self.timeout is not None

    def table_size(self, data: Detections, num_slots: int) -> int:
        most_seen = len(data) if self.has_deaths else num_slots
        return data.num_groups * len(data) * min(most_seen, self.max_targets or most_seen)

    def survives(self, history: History, detection: Detections) -> Array:
        if self.timeout is None:
            return super().survives(history, detection)
        return history.elapsed(detection) <= self.timeout

    def weights(self, data: Detections | None, num_slots: int) -> WeightsFn:
        if data is None:
            raise InputError(
                "a latent number of targets needs all the data at once; "
                "pass data, or track online with FixedNumber, FixedProbabilities or Scans"
            )
        table = self._unseen_table(data, len(data) if self.has_deaths else num_slots)

        def weigh(history: History, counts: Counts, detection: Detections) -> Weights:
            index = detection.group_index, counts.num_assigned + 1, counts.num_targets
            return self._weights(history, counts, _look_up(table, *index))

        return weigh

    def factors(self, data: Detections) -> Factors | None:
        if self.has_deaths:
            return None
        odds = None
        if self.has_clutter:
            log_clutter, log_target = clutter_split(self.clutter_probability)
            odds = jnp.full(len(data), log_clutter - log_target)
        if self.concentration is None:
            return Factors(clutter=odds)
        return Factors(clutter=odds, size=self._log_rising(1.0, jnp.arange(len(data) + 1)))

    def log_counts(self, data: Detections, num_targets: Array, num_assigned: Array) -> Array:
        sizes = group_sizes(data)
        terms = jax.vmap(lambda *args: self._log_terms(data, *args))(
            sizes, num_targets, num_assigned
        )
        possible = jnp.isfinite(terms).any(axis=1)
        log_v = logsumexp(jnp.where(possible[:, None], terms, 0.0), axis=1)
        log_target = clutter_split(self.clutter_probability)[1]
        return jnp.sum(jnp.where(possible, log_v, -jnp.inf) + sizes * log_target)

    def count_ratios(self, data: Detections, num_slots: int) -> RatiosFn:
        if self.has_clutter:
            table = self._unseen_table(data, num_slots)
        else:
            sizes, seen = group_sizes(data), jnp.arange(num_slots + 1)
            row = jax.vmap(lambda size, K: self._log_unseen(data, size, K, size), (None, 0))
            table = jax.vmap(row, (0, None))(sizes, seen)[:, None]

        def ratios(group: Array, K: Array, n: Array) -> tuple[Array, Array]:
            log_unseen = _look_up(table, group, n, K)
            return log_unseen, _log_add(safe_log(self._mass(K, n - 1)), log_unseen)

        return ratios

    def draw_total(
        self, rng_key: Array, data: Detections, num_targets: Array, num_assigned: Array
    ) -> Array | None:
        if self.has_deaths:
            return None
        log_terms = jax.vmap(lambda *args: self._log_terms(data, *args))
        terms = log_terms(group_sizes(data), num_targets, num_assigned)
        return self.min_targets + jax.random.categorical(rng_key, terms)

    def simulate(self, rng: np.random.Generator, times: np.ndarray) -> tuple[Any, Any]:
        if self.has_deaths:
            raise InputError("a latent number of targets with a timeout cannot be simulated")
        totals = np.arange(self.min_targets, self._most(len(times)) + 1)
        chances = np.minimum(max(len(times), self.min_targets) / totals, 1) ** 2
        total = rng.choice(totals, p=chances / chances.sum() if self.open_ended else None)
        uneven = self.concentration is not None
        rates = rng.dirichlet(np.full(total, float(self.concentration))) if uneven else None
        labels = rng.choice(total, len(times), p=rates)
        is_clutter = rng.random(len(times)) < float(self.clutter_probability)
        return np.arange(len(times)), np.where(is_clutter, -1, labels)

    def _edge(self, size: int) -> int:
        """Where the prior ends or starts to fall, in a group of `size` detections."""
        most = self._most(size)
        return min(most, max(size, self.min_targets)) if self.open_ended else most

    def _weights(self, history: History, counts: Counts, log_unseen: Array) -> Weights:
        log_clutter, log_target = clutter_split(self.clutter_probability)
        mass = self._mass(counts.num_targets, counts.num_assigned)
        log_share = log_target - jnp.log(mass + jnp.exp(log_unseen))
        new = log_share + log_unseen
        if self.has_deaths:
            share = jnp.maximum(mass, 1.0) / jnp.maximum(counts.num_alive, 1)
            new = jnp.where(counts.num_alive > 0, new, log_target + log_mask(log_unseen > -jnp.inf))
            return Weights(log_clutter, log_share + jnp.log(share), new)
        if self.concentration is None:
            return Weights(log_clutter, log_share, new)
        return Weights(log_clutter, log_share + jnp.log(self._mass(1, history.count)), new)

    def _most(self, size: Any, maximum: Any = max) -> Any:
        return self.max_targets or maximum(size, self.min_targets) + _TAIL_LENGTH * self.open_ended

    def _mass(self, K: Any, n: Any) -> Array:
        """K + n/α: the weight of K seen targets with n detections, against 1 for an unseen one."""
        return jnp.asarray(K if self.concentration is None else K + n / self.concentration, float)

    def _log_rising(self, N: Any, n: Array) -> Array:
        """log Π (N + i/α) over i < n."""
        if self.concentration is None:
            return n * jnp.log(N)
        start = N * self.concentration
        direct = gammaln(start + n) - gammaln(start) - n * jnp.log(start)
        # Stirling's series, where the difference above would cancel.
        large = jnp.maximum(start, _STIRLING)
        series = (large + n - 0.5) * jnp.log1p(n / large) - n + _tail(large + n) - _tail(large)
        return n * jnp.log(N) + jnp.where(start < _STIRLING, direct, series)

    def _log_terms(self, data: Detections, size: Array, K: Array, n: Array) -> Array:
        """The terms of V(K, n) for each N, in a group of `size` detections."""
        N = np.arange(self.min_targets, self._most(len(data)) + 1)
        most = self._most(size, jnp.maximum)
        log_factorial = jnp.asarray(np.cumsum(np.log(np.maximum(np.arange(N[-1] + 1), 1))))
        falling = log_factorial[N] - log_factorial[jnp.maximum(N - K, 0)]
        terms = falling - self._log_rising(jnp.asarray(N, float), n)
        log_prior = -jnp.log(most - N[0] + 1)
        if self.open_ended:
            log_prior = 2 * jnp.log(jnp.minimum(jnp.maximum(size, self.min_targets) / N, 1))
            log_prior -= logsumexp(log_prior, where=most >= N)
        return jnp.where((N >= K) & (most >= N), terms + log_prior, -jnp.inf)

    def _log_unseen(self, data: Detections, size: Array, K: Any, n: Array) -> Array:
        """log u(K, n); minus infinity where K + 1 is impossible."""
        seen, more = self._log_terms(data, size, K, n), self._log_terms(data, size, K + 1, n)
        possible = jnp.max(more) > -jnp.inf
        seen, more = jnp.where(possible, seen, 0.0), jnp.where(possible, more, 0.0)
        return logsumexp(more) - logsumexp(seen) + log_mask(possible)

    def _unseen_table(self, data: Detections, most_seen: int) -> Array:
        """log u for each group, n and K up to `most_seen`, by recursion down from the largest n."""
        K = jnp.arange(min(most_seen, self._most(len(data))) + 2)

        def of_group(size: Array) -> Array:
            def step(carry: tuple[Array, Array], inputs: Any) -> tuple[Any, Array]:
                (u, rounding), (n, edge) = carry, inputs
                total = _log_add(safe_log(self._mass(K, n)), u)
                change = jnp.append(total[1:] - total[:-1], 0.0) - rounding
                earlier = u + change
                # Kahan's summation: thousands of like changes would all round the same way.
                rounding = jnp.where(earlier > -1e20, (earlier - u) - change, 0.0)
                earlier = jnp.append(earlier[:-1], edge)
                return select(n < size, (earlier, jax.lax.stop_gradient(rounding)), carry), u

            last = jax.lax.map(lambda k: self._log_unseen(data, size, k, size), K, batch_size=64)
            start, ns = (last, jnp.zeros_like(last)), jnp.arange(len(data))
            edges = jax.lax.map(lambda n: self._log_unseen(data, size, K[-1], n), ns, batch_size=64)
            (first, _), rows = loops.scan(step, start, (ns, edges), fused=3, reverse=True)
            return jnp.concatenate([first[None], rows])

        return jax.lax.map(of_group, group_sizes(data))


_STIRLING = 30.0


def _tail(x: Array) -> Array:
    return 1 / (12 * x) - 1 / (360 * x**3) + 1 / (1260 * x**5)


def _log_add(a: Array, b: Array) -> Array:
    """`logaddexp` that stays finite, in value and gradient, when both terms are impossible."""
    return jnp.logaddexp(jnp.maximum(a, -1e30), jnp.maximum(b, -1e30))


def _look_up(table: Array, *index: Array) -> Array:
    return jax.lax.dynamic_slice(table, [jnp.int32(i) for i in index], (1, 1, 1)).reshape(())
