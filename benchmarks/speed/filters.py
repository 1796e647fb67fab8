"""The filter against its yardsticks, a user's model against a preset, and the resamplers."""

from __future__ import annotations

import dataclasses
import functools
import shutil
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxmtt
from benchmarks.pages import table
from benchmarks.speed.common import KEY, NUM_SLOTS, PARAMS, compiled, paper, race
from benchmarks.yardsticks import FILTERS
from jaxmtt import models

_PARTICLES = 100
_REPEATS = 200
_LADDERS = {
    "lookahead": (8, 16, 32, 64),
    "optimal": (64, 128, 256, 512),
    "multinomial": (128, 256, 512, 1024),
}


@dataclasses.dataclass(frozen=True)
class _UsersHomeRange(models.LinearDynamics):
    """The Ornstein–Uhlenbeck model as a user would write it, with plain arrays."""

    diffusion: Any
    rate: Any

    @property
    def stationary_variance(self) -> jax.Array:
        return self.diffusion**2 / (2 * self.rate)

    def transition(self, dt: jax.Array) -> tuple[jax.Array, jax.Array]:
        kept = jnp.exp(-self.rate * dt)
        F = jnp.array([[kept, 1 - kept], [0.0, 1.0]])
        Q = jnp.array([[self.stationary_variance * (1 - kept**2), 0.0], [0.0, 0.0]])
        return jnp.kron(F, jnp.eye(2)), jnp.kron(Q, jnp.eye(2))


def _filter(model: models.Model, data: jaxmtt.Detections, particles: int, resampling: str) -> Any:
    def run(rng_key: jax.Array, params: Any, data: jaxmtt.Detections) -> jax.Array:
        options: Any = {"num_slots": NUM_SLOTS, "resampling": resampling}
        return jaxmtt.run_filter(rng_key, model, params, data, particles, **options).log_likelihood

    arguments = jax.tree.map(jnp.asarray, (PARAMS, data))
    program, _ = compiled(run, KEY, *arguments)
    return lambda rng_key=KEY: program(rng_key, *arguments)


def against_yardsticks() -> str:
    model, data = paper()

    def build(params: Any) -> models.Parts:
        dynamics = _UsersHomeRange(params["diffusion"], params["reversion_rate"])
        return model.build(params)._replace(dynamics=dynamics)

    ours = "jaxmtt, the paper's resampling"
    calls = {
        ours: _filter(model, data, _PARTICLES, "multinomial"),
        "The same with a user's own dynamics": _filter(
            models.Model(model.priors, build), data, _PARTICLES, "multinomial"
        ),
        "jaxmtt, optimal resampling": _filter(model, data, _PARTICLES, "optimal"),
    }
    arguments = data.time, data.value, PARAMS, _PARTICLES, NUM_SLOTS, [0]
    for name, function in FILTERS.items():
        if "C" not in name.split() or shutil.which("cc"):
            calls[name] = functools.partial(function, *arguments)
    times = race(calls, seconds=10)
    scale = 1e9 / (_PARTICLES * len(data))
    rows = [[name, f"{t * scale:,.0f}", f"{t / times[ours]:.2f}"] for name, t in times.items()]
    return table(["Filter", "ns per particle per detection", "Relative time"], rows)


def resamplers() -> str:
    model, data = paper()
    calls, noise = {}, {}
    for scheme, ladder in _LADDERS.items():
        for particles in ladder:
            run = calls[scheme, particles] = _filter(model, data, particles, scheme)
            noise[scheme, particles] = np.std([run(key) for key in jax.random.split(KEY, _REPEATS)])
            if noise[scheme, particles] < 1 and particles > ladder[0]:
                break
    times, rows, needed = race(calls), [], {}
    for scheme in _LADDERS:
        last = [key for key in calls if key[0] == scheme][-2:]
        # Interpolate on logarithmic scales between the two counts on either side of 1.
        stds = np.log([noise[key] for key in last])
        share = stds[0] / (stds[0] - stds[1])
        particles, needed[scheme] = (
            a ** (1 - share) * b**share for a, b in ([k[1] for k in last], [times[k] for k in last])
        )
        measured = ", ".join(f"{noise[key]:.2f} at {key[1]}" for key in calls if key[0] == scheme)
        rows.append([scheme, measured, f"{particles:.0f}", f"{1e3 * needed[scheme]:.1f}"])
    for row in rows:
        row.append(f"{needed[row[0]] / needed['multinomial']:.2f}")
    columns = [
        "Resampling",
        "Standard deviation at particles",
        "Particles for 1",
        "ms",
        "Relative time",
    ]
    return table(columns, rows)
