"""`jaxmtt fit`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from jaxmtt.cli.options import config_option, out_options, sampler_options, show_fit
from jaxmtt.cli.table_options import table_options
from jaxmtt.io.config import Config


@click.command()
@click.argument("data", type=click.Path())
@config_option("Default: home ranges, with weak priors scaled from the data.")
@out_options("DIR", "Folder for the results.")
@click.option("--resume", is_flag=True, help="Continue or extend the run in DIR.")
@sampler_options
@table_options
def fit(
    data: str,
    config: Config | None,
    out: Path,
    overwrite: bool,
    resume: bool,
    sampler: dict[str, Any],
    table: dict[str, Any],
) -> None:
    """Estimate the targets behind the detections in DATA, and the model's parameters.

    Flags take precedence over the config.
    """
    from jaxmtt.workflow.commands import fit_file

    result = fit_file(
        data, config or Config(), out, table, sampler, resume=resume, overwrite=overwrite
    )
    show_fit(result, out)
