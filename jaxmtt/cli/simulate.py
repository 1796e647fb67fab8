"""`jaxmtt simulate`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from jaxmtt.cli.options import config_option, out_options, parameter_options, seed_option
from jaxmtt.cli.table_options import table_options
from jaxmtt.errors import InputError
from jaxmtt.io.config import Config

_MAX_STEPS = 1_000_000


@click.command()
@out_options("FILE", "CSV file for the detections, with their true targets and positions.")
@click.option(
    "--truth",
    metavar="FILE",
    type=click.Path(path_type=Path),
    help="A second CSV file for the true tracks alone, missed scans included.",
)
@seed_option
@config_option("Default: the paper's scenario.")
@parameter_options
@click.option(
    "--like",
    metavar="DATA",
    type=click.Path(),
    help="Take the area, times and units from this table. Default: [0, 100]², times 0 to 149.",
)
@click.option(
    "--steps",
    metavar="N",
    type=click.IntRange(1, _MAX_STEPS),
    help="Use this many evenly spaced times, at the same mean rate.",
)
@table_options
def simulate(
    out: Path,
    overwrite: bool,
    truth: Path | None,
    seed: int,
    config: Config | None,
    run: str | None,
    values: dict[str, Any],
    like: str | None,
    steps: int | None,
    table: dict[str, Any],
) -> None:
    """Write simulated detections, with the truth.

    The flags from --time onwards say how to read the table given with --like.
    """
    from jaxmtt.workflow import simulated

    paths = [out] if truth is None else [out, truth]
    simulated.check_free(paths, overwrite)
    if config is not None:
        tables = simulated.model_tables(seed, config, like, table, run, values, steps)
    elif run or values or like or steps or table:
        raise InputError("the paper's scenario takes only --seed; add --config to change the model")
    else:
        tables = simulated.paper_tables(seed)
    for path, frame in zip(paths, tables, strict=False):
        simulated.write_table(path, frame)
    detections, targets = len(tables[0]), tables[1]["target"].nunique()
    click.echo(f"Wrote {out}. Detections: {detections:,}; targets: {targets:,}.")
