"""What `link` does beforehand for the preset `diffusion`: the units, and the number of states."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from jaxmtt.compiling.keys import as_key_data
from jaxmtt.inference import chains
from jaxmtt.inference.job import Job
from jaxmtt.inference.placement import running_on
from jaxmtt.inference.settings import choose_settings
from jaxmtt.io.config import Config
from jaxmtt.io.source import source_of
from jaxmtt.io.tables import read_detections
from jaxmtt.io.tables.formats import open_table
from jaxmtt.io.tables.names import METRES, SECONDS
from jaxmtt.io.tables.options import check_options
from jaxmtt.io.tables.read import enough_memory, read_table
from jaxmtt.models.detections import Detections
from jaxmtt.models.jump_checks import MOST_STATES, best_states, check_jumps
from jaxmtt.samplers.links import Links
from jaxmtt.workflow.progress import Progress

_PILOT, _PILOT_DRAWS = {"num_chains": 2, "num_warmup": 28}, 4


def read_for(config: Config, table: Any, options: Mapping[str, Any]) -> Detections:
    """The table's detections. For diffusion, any stated units become micrometres and seconds."""
    options = config.table_options(**options)
    if config.model.preset != "diffusion":
        return read_detections(table, **options)
    with enough_memory(table):
        settings = check_options(options)
        source = source_of(read_table(open_table(table, settings), settings, warns=False))
    usual = {"length_unit": "µm"} if source.length_unit in METRES and not source.crs else {}
    usual |= {"time_unit": "s"} if source.time_unit in SECONDS and not source.is_calendar else {}
    return read_detections(table, **usual | {n: x for n, x in options.items() if x is not None})


def with_states(config: Config, data: Detections, seed: int, device: Any, progress: bool) -> Config:
    """`config` with a number of states, if it needs one and has none.

    Short runs add a state for as long as their own jumps ask for more. Going upwards keeps a
    needless state from making the wrong links that would seem to support it.
    """
    if config.model.preset != "diffusion" or config.model.options.get("states") is not None:
        return config
    with running_on(device), Progress(progress) as display:
        for states in range(2, MOST_STATES + 1):
            model = config._with_model(states=states).build_model(data)
            job = Job(Links(until_stable=True), model, data, _PILOT_DRAWS)
            settings = choose_settings(Links.name, job.sampler.defaults(job), _PILOT, len(data))[0]
            run = chains.start(job, settings, as_key_data(seed))
            while run.num_done < (total := settings.num_warmup + _PILOT_DRAWS):
                run = chains.advance(job, run)
                display.show(f"Trying {states} states", run.num_done, total, "")
            found = check_jumps(model, data, run.stored(run.window(_PILOT_DRAWS))).summary
            if (best := best_states(found) if found else 1) <= states:
                break
    return config._with_model(states=best)
