"""Posterior predictive checks of a scan model: its innovations, and the gaps in its tracks.

Given a draw of the parameters and the tracks, each link is an event of known probability, such as
an innovation in the outer 2% of its distribution. A check compares their number with its law.
"""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import special

from jaxmtt.compiling.programs import Program
from jaxmtt.gaussian import predict, update
from jaxmtt.layout.records import select
from jaxmtt.models.association.base import AssociationPrior
from jaxmtt.models.checks import Draws, Findings, checks_for, spread_out
from jaxmtt.models.detections import Detections
from jaxmtt.models.dynamics.base import Mixture
from jaxmtt.models.model import Model, Params, Parts

_DRAWS, _MOST_ROWS = 16, 5000
_TAIL, _LONG_GAP = 0.02, 4
_DESCRIPTIONS = {
    "small_innovations": "percentage of detections that are very near their prediction",
    "large_innovations": "percentage of detections that are very far from their prediction",
    "gaps": "percentage of links that skip a scan",
    "long_gaps": f"percentage of links that skip {_LONG_GAP - 1} scans or more",
}


def check_scans(model: Model, data: Detections, draws: Draws) -> Findings:
    """`Model.checks` for scans. Of many detections, the first tracks stand for all."""
    draws = spread_out(draws, _DRAWS)
    params, labels = {name: draws.posterior[name] for name in model.free}, draws.associations
    rows = np.argsort(np.where(labels < 0, len(data), labels), axis=1, kind="stable")[
        :, :_MOST_ROWS
    ]
    labels = np.take_along_axis(labels, rows, axis=1)
    follows = (np.diff(labels, prepend=-1) == 0) & (labels >= 0)
    if not follows.any(axis=1).all():
        return Findings(notes=["The predictive checks were not run: some draws have no link."])

    def one(data: Detections, inputs: tuple[Params, dict[str, Array], Array, Array]) -> Any:
        parts, seen = model.parts(inputs[0]), data.on_device().replace(latents=inputs[1] or None)
        factors = next((kind.factors for kind in parts.association.kinds(seen)), None)
        link = factors.link if factors is not None and factors.passage is None else None
        return _distances(parts, seen.take(inputs[2]), inputs[3]), link

    every = Program(lambda data, inputs: lax.map(lambda x: one(data, x), inputs))
    distance, link = jax.device_get(every(data, (params, draws.latents, rows, follows)))
    events, notes = {}, []
    if distance is None:
        notes.append("The innovations were not checked: they depend on classes or on levels.")
    else:
        size = data.value.shape[1] if data.observed is None else data.observed.sum(axis=1)[rows]
        level = special.chdtr(size, distance)
        events["small_innovations"] = level < _TAIL, _TAIL
        events["large_innovations"] = level > 1 - _TAIL, _TAIL
    if link is None:
        notes.append("The gaps were not checked: their law is no table of their lengths.")
    else:
        events |= _gap_events(data, rows, np.asarray(link, float))
    checks = {name: _check(name, *event, follows) for name, event in events.items()}
    return Findings(checks, notes=notes)


checks_for.register(AssociationPrior, lambda prior: check_scans if prior.has_scans else None)


def _distances(parts: Parts, listed: Detections, follows: Array) -> Array | None:
    """Each entry's squared Mahalanobis distance from its track's prediction."""
    dynamics, sensor = parts.dynamics, parts.sensor
    if isinstance(dynamics, Mixture) or sensor.latent_priors():
        return None

    def dense(belief: Any) -> Any:
        return belief.with_pattern(np.ones((len(belief.mean),) * 2, bool))

    def step(belief: Any, entry: tuple[Detections, Any, Array]) -> tuple[Any, Array]:
        detection, dt, follows = entry
        transition = dynamics.linearize(belief, jnp.where(follows, dt, 0.0))
        belief = predict(belief, transition.with_noise_times(sensor.motion_factor(detection)))
        seen = sensor.linearize(belief, detection)
        peak = update(belief, seen._replace(y=seen.H.apply(belief.mean)))[1]
        belief, log_density = update(belief, seen)
        started = parts.birth.start(detection, dynamics, sensor)[0]
        return select(follows, dense(belief), dense(started)), 2 * (peak - log_density)

    dt = sum(x - jnp.roll(x, 1) for x in (listed.time, listed.time_residual))
    first = dense(parts.birth.start(listed.take(0), dynamics, sensor)[0])
    return jnp.maximum(lax.scan(step, first, (listed, dt, follows))[1], 0.0)


def _gap_events(data: Detections, rows: np.ndarray, link: np.ndarray) -> dict[str, Any]:
    """`link` is `[draw, gap]`. A gap cannot reach beyond the last scan."""
    scan = np.asarray(data.scan)[rows]
    before = np.roll(scan, 1, axis=1)
    room = np.clip(np.asarray(data.num_scans)[rows] - 1 - before, 1, link.shape[1] - 1)
    within = np.cumsum(np.exp(link), axis=1)
    total = np.take_along_axis(within, room, axis=1)

    def event(gap: int) -> tuple[np.ndarray, np.ndarray]:
        shorter = np.take_along_axis(within, np.minimum(room, gap - 1), axis=1)
        return scan - before >= gap, 1 - shorter / total

    return {"gaps": event(2), "long_gaps": event(_LONG_GAP)}


def _check(name: str, happened: np.ndarray, chance: Any, follows: np.ndarray) -> dict[str, Any]:
    """The count's law is taken as binomial, which is slightly wide where the chances differ."""
    from scipy import stats  # It is slow to load.

    size, count = follows.sum(axis=1), np.sum(happened & follows, axis=1)
    law = stats.binom(size, np.sum(np.where(follows, chance, 0.0), axis=1) / size)
    return {
        "description": _DESCRIPTIONS[name],
        "observed": np.median(100 * count / size),
        "low": np.median(100 * law.ppf(0.025) / size),
        "high": np.median(100 * law.ppf(0.975) / size),
        "p_value": np.mean(law.sf(count) + law.pmf(count) / 2),
    }
