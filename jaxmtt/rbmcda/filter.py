"""The RBMCDA filter over a whole data set: one `lax.scan` over the detections.

Given a reference, it is the conditional filter of particle Gibbs. Particles never copy their
histories; they record their parents, and a history is traced back when it is wanted.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmtt.errors import InputError
from jaxmtt.layout import loops
from jaxmtt.layout.platforms import by_platform
from jaxmtt.layout.weights import largest, locate, total
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model, Parts
from jaxmtt.rbmcda import lookahead
from jaxmtt.rbmcda.path import LIFETIMES, Path
from jaxmtt.rbmcda.step import FilterStep, Given, Particles, StepInfo

DEFAULT_SLOTS = 64


class FilterResult(NamedTuple):
    """The filter's output.

    Attributes:
        log_likelihood: the log of an unbiased estimate of p(data | params).
        weights: `[particles]`, summing to 1.
        overflow: the share of the posterior that needed more slots. Unless it is negligible,
            the other results describe a prior that is cut off at the capacity.
        steps: `[M, particles]` parents and labels.
    """

    log_likelihood: Array
    weights: Array
    overflow: Array
    steps: StepInfo

    def paths(self, particles: Array | None = None) -> Path:
        """The association histories of some particles, or of all."""

        def back(index: Array, step: tuple[Array, Path]) -> tuple[Array, Path]:
            parents, entries = step
            return parents[index], jax.tree.map(lambda leaf: leaf[index], entries)

        def by_doubling() -> Path:
            # Row k maps the particles `span` steps later to their ancestors after step k.
            parents, span = steps[0], 1
            same = jnp.broadcast_to(jnp.arange(parents.shape[1], dtype=jnp.int32), parents.shape)
            maps = jnp.concatenate([parents[1:], same[:1]])
            while span < len(parents):
                later = jnp.concatenate([maps[span:], same[:span]])
                maps, span = jnp.take_along_axis(maps, later, axis=1, mode="clip"), 2 * span
            return jax.vmap(back)(maps[:, last], steps)[1]

        last = jnp.arange(len(self.weights)) if particles is None else particles
        last = jnp.asarray(last, jnp.int32)
        steps = self.steps.parents, Path(self.steps.labels, self.steps.lifetimes)
        path = by_platform(
            cpu=lambda: loops.scan(back, last, steps, reverse=True)[1], wide=by_doubling
        )
        return jax.tree.map(jnp.transpose, path)

    def draw_path(self, rng_key: Array) -> Path:
        """One history, drawn by its weight."""
        return self.paths(locate(self.weights, jax.random.uniform(rng_key) * total(self.weights)))


def slots_for(data: Detections, num_slots: int | None) -> int:
    """The capacity to use; no data set can fill more slots than it has detections."""
    if num_slots is not None and num_slots < 1:
        raise InputError(f"num_slots must be at least 1, not {num_slots}")
    return min(len(data), num_slots or DEFAULT_SLOTS)


def run_filter(
    rng_key: Array,
    model: Model,
    params: Mapping[str, Any],
    data: Detections,
    num_particles: int = 256,
    *,
    num_slots: int | None = None,
    resampling: str | None = None,
    reference: Path | None = None,
) -> FilterResult:
    """Run the RBMCDA filter.

    Args:
        rng_key: a JAX key.
        model, params: the model, and a value for each of its free parameters.
        data: the detections.
        num_particles: the number of association hypotheses kept.
        num_slots: the most targets alive at once; 64 by default. Time and memory follow it.
        resampling: "optimal" (Fearnhead and Clifford) or "multinomial" (the paper's). By default it
            is "optimal" unless the association prior draws lifetimes. "lookahead" is "optimal" with
            a guess at later detections, for the paper's association prior.
        reference: a history to condition on, with each track labelled by its first row.

    Returns:
        The likelihood estimate, the overflow, and the histories as `weights` and `paths()`.
    """
    parts, slots = model.parts(params), slots_for(data, num_slots)
    if parts.association.has_clutter:
        # Clutter comes after the last slot, and padding must not move it.
        slots = num_slots or DEFAULT_SLOTS
    return filter_parts(
        rng_key, parts, data.on_device(), num_particles, slots, resampling, reference
    )


def filter_parts(
    rng_key: Array,
    parts: Parts,
    data: Detections,
    num_particles: int,
    num_slots: int,
    resampling: str | None,
    reference: Path | None = None,
) -> FilterResult:
    """`run_filter` for parts that are already built."""
    if num_particles < 1:
        raise InputError(f"num_particles must be at least 1, not {num_particles}")
    step = FilterStep(parts, data, data.take(0), num_slots, resampling)
    outlooks = lookahead.outlooks(step.tracker, data, num_slots) if step.looks_ahead else None
    noise = step.noise(rng_key, num_particles, (len(data),))
    given = None
    if reference is not None:
        given = Given(reference.associations, reference.latents.get(LIFETIMES))

    def body(particles: Particles, inputs: Any) -> tuple[Particles, StepInfo]:
        return step(particles, *inputs)

    last, steps = loops.scan(body, step.init(num_particles), (data, noise, given, outlooks))
    log_weights = jnp.log(last.weights) + step.log_silence(last, last.num_scans)
    peak = largest(log_weights)
    weights = jnp.exp(log_weights - peak)
    log_likelihood = jnp.sum(steps.log_increment) + peak + jnp.log(total(weights))
    return FilterResult(
        log_likelihood + parts.association.log_constant(data),
        weights / total(weights),
        -jnp.expm1(jnp.sum(jnp.log1p(-steps.overflow))),
        steps,
    )
