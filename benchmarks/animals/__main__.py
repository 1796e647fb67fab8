"""`python -m benchmarks.animals`."""

from __future__ import annotations

from pathlib import Path

import click

from benchmarks.animals import table
from benchmarks.animals.cases import SERIES, designs
from benchmarks.animals.study import METHODS, results


@click.command()
@click.option(
    "--data",
    envvar="JAXMTT_DATA",
    show_envvar=True,
    required=True,
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="The folder that holds animals/.",
)
@click.option("--series", default="final", show_default=True, type=click.Choice(SERIES))
@click.option("--method", "methods", multiple=True, type=click.Choice(list(METHODS)))
@click.option(
    "--draws",
    default=100,
    show_default=True,
    type=click.IntRange(min=8),
    help="For each of the two chains of the calibrated count. Other models get half.",
)
@click.option(
    "--cache",
    default="build/animals",
    show_default=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="Finished fits are read from here. Empty it after changing the code.",
)
def main(data: Path, series: str, methods: tuple[str, ...], draws: int, cache: Path) -> None:
    """Count collared animals with their identities hidden. By default, with every method."""
    found: table.Results = {}
    for method in methods or METHODS:
        cases = []
        for design in designs(series):
            click.echo(f"{design.name}, {method}", err=True)
            cases += results(data / "animals", cache, design, method, draws)
        found |= table.baselines(cases) if method == "rule" else {METHODS[method]: cases}
    for make in table.case_table, table.group_table, table.summary_table:
        click.echo(f"{make(found)}\n")


main()
