"""What a run of chains does, and the defaults that depend on the model and the data."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

from jaxmtt.errors import InputError
from jaxmtt.mcmc.moves.product import Product
from jaxmtt.mcmc.moves.tails import require_linear
from jaxmtt.mcmc.pmmh import refuse_cut
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model, Parts
from jaxmtt.models.structure import ask
from jaxmtt.rbmcda.track import Tracker

_WARMUP_STEPS = {"collapsed": 300, "pgibbs": 1000, "pmmh": 600}
_PARTICLES = {"collapsed": 1, "pgibbs": 5, "pmmh": 32}
_CHAINS = 8
# After each new draw of the cut parameters, the associations get this many steps to follow.
CUT_THIN = 25
# A round is sized to take each chain about a tenth of a second.
_SLOT_UPDATES_PER_ROUND = 1e6
_LONGEST_ROUND = 100


@dataclasses.dataclass(frozen=True)
class Settings:
    """All that the draws depend on, beside the key, the model and the data.

    `num_warmup` and `round_length` count draws, each of which is `thin` steps. `num_slots` grows
    during a run, and PMMH's `num_particles` and `resampling` follow a pilot run if `pilot` is set.
    """

    sampler: str
    num_chains: int
    num_warmup: int
    thin: int
    num_particles: int
    pilot: bool
    num_slots: int
    round_length: int = 1
    resampling: str | None = None

    def with_round_length(self, data: Detections, num_draws: int | None) -> Settings:
        work = len(data) * max(self.num_slots, 16) * self.thin * max(self.num_particles // 4, 1)
        most = (
            _LONGEST_ROUND
            if num_draws is None
            else min(self.num_warmup + num_draws, _LONGEST_ROUND)
        )
        length = min(math.ceil(_SLOT_UPDATES_PER_ROUND / work), most)
        return dataclasses.replace(self, round_length=length)


def check_counts(**counts: Any) -> None:
    """Refuse a setting that is not a whole number in its range."""
    for name, value in counts.items():
        least = 0 if name == "num_warmup" else 1
        if value is not None and not (hasattr(value, "__index__") and value >= least):
            raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


def choose_settings(model: Model, data: Detections, **given: Any) -> tuple[Settings, list[str]]:
    """Settings with defaults for whatever is `None`, and notes on the choices made."""
    sampler, notes = given["sampler"], []
    if sampler not in (None, *_WARMUP_STEPS):
        raise InputError(f"the sampler must be collapsed, pgibbs or pmmh, not {sampler!r}")
    obstacle = ask(model, _obstacle_to_collapsing, data)
    if sampler is None:
        sampler = "collapsed" if obstacle is None else "pgibbs"
        if obstacle is not None:
            notes.append(f"Sampled by particle Gibbs: {obstacle.partition(';')[0]}.")
    if sampler == "collapsed" and obstacle is not None:
        raise InputError(obstacle)
    if sampler == "collapsed" and given["num_particles"] is not None:
        notes.append("The number of particles was not used: the collapsed sampler has none.")
    if sampler == "pmmh":
        refuse_cut(model)
    thin = given["thin"] or (CUT_THIN if model.cut else 1)
    warmup = math.ceil(_WARMUP_STEPS[sampler] / thin)
    particles = None if sampler == "collapsed" else given["num_particles"]
    settings = Settings(
        sampler,
        int(given["num_chains"] or _CHAINS),
        int(warmup if given["num_warmup"] is None else given["num_warmup"]),
        int(thin),
        int(particles or _PARTICLES[sampler]),
        sampler == "pmmh" and particles is None,
        int(min(given["num_slots"] or 0, len(data))),
    )
    return settings, notes


def _obstacle_to_collapsing(parts: Parts, data: Detections) -> str | None:
    """Why the collapsed sampler is not valid, if it is not. A broken model raises instead."""
    data = data.on_device()
    Tracker(parts, data.take(0))
    try:
        require_linear(Product(parts, data))
    except InputError as error:
        return str(error)
    return None
