"""`jaxmtt track`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from jaxmtt.cli.options import COUNT, config_option, out_options, parameter_options, seed_option
from jaxmtt.cli.table_options import table_options
from jaxmtt.io.config import Config

_MAX_LAG = 4096


@click.command()
@click.argument("data", type=click.Path())
@config_option("Its [sampler] table is not used.", required=True)
@parameter_options
@out_options("DIR", "Folder for the results.")
@click.option(
    "--particles", "num_particles", type=COUNT, metavar="N", help="Hypotheses kept. Default: 64."
)
@click.option(
    "--slots", "num_slots", type=COUNT, metavar="N", help="Room for targets at first. Default: 64."
)
@click.option(
    "--lag",
    type=click.IntRange(0, _MAX_LAG),
    metavar="N",
    help="Decide each detection's track this many detections later. Default: 64.",
)
@seed_option
@table_options
def track(
    data: str,
    config: Config,
    run: str | None,
    values: dict[str, Any],
    out: Path,
    table: dict[str, Any],
    **options: Any,
) -> None:
    """Follow the targets in DATA online, with given or previously fitted parameters."""
    from jaxmtt.workflow.commands import track_file

    given = {name: value for name, value in options.items() if value is not None}
    record = track_file(data, config, out, table, run, values, **given).record
    click.echo(f"Tracks: {record['num_tracks']:,}; clutter: {record['num_clutter']:,}.")
    click.echo(f"Results are in {out}.")
