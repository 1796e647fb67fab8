"""What `link` does beforehand for the preset `diffusion`: the units, and the number of states."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

from jaxmtt.errors import INTERRUPTED, JaxmttWarning
from jaxmtt.io.config import Config
from jaxmtt.io.source import source_of
from jaxmtt.io.tables import read_detections
from jaxmtt.io.tables.names import METRES, SECONDS
from jaxmtt.models.detections import Detections
from jaxmtt.models.jump_checks import MOST_STATES, best_states
from jaxmtt.samplers.links import Links
from jaxmtt.workflow.sample import sample

_PILOT: dict[str, Any] = {"num_chains": 2, "num_warmup": 28, "num_draws": 4}


def read_for(config: Config, table: Any, options: Mapping[str, Any]) -> Detections:
    """The table's detections. For diffusion, any stated units become micrometres and seconds."""
    options = config.table_options(**options)
    if config.model.preset != "diffusion":
        return read_detections(table, **options)
    with warnings.catch_warnings(action="ignore", category=JaxmttWarning):
        source = source_of(read_detections(table, **options))
    usual = {"length_unit": "µm"} if source.length_unit in METRES and not source.crs else {}
    usual |= {"time_unit": "s"} if source.time_unit in SECONDS and not source.is_calendar else {}
    return read_detections(table, **usual | {n: x for n, x in options.items() if x is not None})


def with_states(config: Config, data: Detections, seed: int, **options: Any) -> Config:
    """`config` with a number of states, if it needs one and has none.

    Short runs add a state for as long as their own jumps ask for more. Going upwards keeps a
    needless state from making the wrong links that would seem to support it.
    """
    if config.model.preset != "diffusion" or config.model.options.get("states") is not None:
        return config
    for states in range(2, MOST_STATES + 1):
        model = config._with_model(states=states).build_model(data)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "(?!Compiled code)", JaxmttWarning)
            pilot = sample(seed, model, data, sampler=Links(until_stable=True), **_PILOT, **options)
        if INTERRUPTED in pilot.warnings:
            raise KeyboardInterrupt
        best = best_states(pilot.record) if "state_evidence" in pilot.record else 1
        if best <= states:
            break
    return config._with_model(states=best)
