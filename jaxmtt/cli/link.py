"""`jaxmtt link`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from jaxmtt.cli.options import (
    config_option,
    model_options,
    out_options,
    show_fit,
    some_sampler_options,
)
from jaxmtt.cli.table_options import table_options
from jaxmtt.io.config import Config


@click.command()
@click.argument("data", type=click.Path())
@config_option("None is needed.", preset="linking")
@model_options
@out_options("DIR", "Folder for the results.")
@click.option("--resume", is_flag=True, help="Continue the run in DIR.")
@click.option(
    "--corrections",
    metavar="FILE",
    help="With --resume: a table of row,previous,linked to obey, as the report downloads it.",
)
@some_sampler_options(
    chains="Number of chains. Default: one for each core, and at least 2.",
    draws="Draws per chain, after warm-up. Default: until the links are stable.",
    max_seconds="Time budget. Default: 120, and 60 more for 120,000 detections; "
    "links that stay unstable are given up on sooner.",
    device=None,
    seed=None,
)
@table_options
def link(
    data: str,
    config: Config,
    out: Path,
    overwrite: bool,
    resume: bool,
    corrections: str | None,
    sampler: dict[str, Any],
    table: dict[str, Any],
) -> None:
    """Link the frames of detections in DATA into tracks, with a probability for each link.

    The motion, the noise and the rates of misses and false detections are learned from DATA.
    """
    from jaxmtt.workflow.commands import link_file

    sampler |= {} if corrections is None else {"corrections": corrections}
    result = link_file(data, config, out, table, sampler, resume=resume, overwrite=overwrite)
    show_fit(result, out)
