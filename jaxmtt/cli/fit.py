"""`jaxmtt fit`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from jaxmtt.cli.options import config_option, out_options, sampler_options, show_fit
from jaxmtt.cli.table_options import table_options
from jaxmtt.errors import InputError
from jaxmtt.io.config import Config


@click.command()
@click.argument("data", type=click.Path())
@config_option("Default: home ranges, with weak priors scaled from the data.")
@click.option(
    "--range-area",
    metavar="AREA",
    help='Count animals from the published size of a 95% home range, such as "110 km^2".',
)
@click.option(
    "--crossing-time",
    metavar="TIME",
    help='With --range-area: about how long an animal takes to cross it, such as "2 days".',
)
@click.option(
    "--open-ended", is_flag=True, help="With --range-area: allow more animals than sightings."
)
@out_options("DIR", "Folder for the results.")
@click.option("--resume", is_flag=True, help="Continue or extend the run in DIR.")
@sampler_options
@table_options
def fit(
    data: str,
    config: Config | None,
    range_area: str | None,
    crossing_time: str | None,
    open_ended: bool,
    out: Path,
    overwrite: bool,
    resume: bool,
    sampler: dict[str, Any],
    table: dict[str, Any],
) -> None:
    """Estimate the targets behind the detections in DATA, and the model's parameters.

    Flags take precedence over the config.
    """
    from jaxmtt.workflow.calibration import published_range
    from jaxmtt.workflow.commands import fit_file

    if range_area is not None:
        if config is not None:
            raise InputError("give --range-area or --config; a config can hold range_area itself")
        config = published_range(range_area, crossing_time, open_ended=open_ended)
    elif crossing_time is not None:
        raise InputError("--crossing-time needs --range-area")
    elif open_ended:
        raise InputError("--open-ended needs --range-area; a config can hold open_ended itself")
    result = fit_file(
        data, config or Config(), out, table, sampler, resume=resume, overwrite=overwrite
    )
    show_fit(result, out)
