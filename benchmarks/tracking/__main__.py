"""`python -m benchmarks.tracking` prints the comparison as a Markdown table."""

from __future__ import annotations

import os
from pathlib import Path

import click

from benchmarks.tracking import scenes, table, tuning
from benchmarks.tracking.trackers import TRACKERS

_SCENES = (*scenes.SIMULATED, "pedestrians")


@click.command()
@click.option("--scene", "names", type=click.Choice(_SCENES), multiple=True, default=_SCENES)
@click.option(
    "--tracker", "trackers", type=click.Choice(TRACKERS), multiple=True, default=tuple(TRACKERS)
)
@click.option("--tune", is_flag=True, help="Repeat the search for the baselines' settings instead.")
def main(names: tuple[str, ...], trackers: tuple[str, ...], tune: bool) -> None:
    """Compare trackers. Pedestrians are read from the folder that JAXMTT_DATA names."""
    data_dir = os.environ.get("JAXMTT_DATA", "")
    if "pedestrians" in names and not data_dir:
        click.echo("Leaving out pedestrians: JAXMTT_DATA is not set.", err=True)
        names = tuple(name for name in names if name != "pedestrians")
    if not tune:
        click.echo(table.HEADER)
    seeds = scenes.TUNING_SEEDS if tune else scenes.SEEDS
    for name in names:
        if name in scenes.SIMULATED:
            cases = [scenes.crossing(name, seed) for seed in seeds]
        else:
            cases = [scenes.pedestrians(Path(data_dir))]
        if tune:
            click.echo(f"{name!r}: {tuning.search(cases)},")
        else:
            for tracker in trackers:
                click.echo(table.row(tracker, TRACKERS[tracker], cases))


if __name__ == "__main__":
    main()
