"""`jaxmtt calibrate`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from jaxmtt.cli.options import out_options
from jaxmtt.cli.table_options import table_options
from jaxmtt.errors import InputError


@click.command()
@click.argument("data", type=click.Path())
@out_options("FILE", "The config to write, such as species.toml.")
@click.option(
    "--cut/--no-cut",
    default=True,
    help="Keep the calibrated distributions whatever the sightings say. Default: on.",
)
@click.option(
    "--population-spread",
    type=float,
    metavar="NUMBER",
    help="How much log radius may differ in the population to count. Default: 0.35.",
)
@table_options
def calibrate(
    data: str,
    out: Path,
    overwrite: bool,
    cut: bool,
    population_spread: float | None,
    table: dict[str, Any],
) -> None:
    """Learn how a species moves from the labelled tracks in DATA, whose animals --id names.

    Then count anonymous sightings with: jaxmtt fit SIGHTINGS --config FILE --out DIR
    """
    from jaxmtt.io.tables import read_detections
    from jaxmtt.workflow import calibration

    detections = read_detections(data, **table)
    if out.exists() and out.samefile(data):
        raise InputError(f"{out} is the data itself; give --out another name")
    spread = calibration.POPULATION_SPREAD if population_spread is None else population_spread
    config = calibration.calibrate(
        detections, cut=cut, population_spread=spread, out=out, overwrite=overwrite
    )
    for name, prior in config.priors.items():
        if name != "unevenness":
            click.echo(
                f"{name:<16}{prior['median']!s:<14}(log standard deviation {prior['log_std']})"
            )
    click.echo(f"\nWrote {out}; give it to jaxmtt fit as --config.")
