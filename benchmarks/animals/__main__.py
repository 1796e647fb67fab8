"""`python -m benchmarks.animals`."""

from __future__ import annotations

from pathlib import Path

import click
import jax

from benchmarks.animals.cases import PERIODS
from benchmarks.animals.study import MODELS, result
from benchmarks.animals.table import Results, case_table, summary_table


@click.command()
@click.option(
    "--data",
    envvar="JAXMTT_DATA",
    show_envvar=True,
    required=True,
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="The folder that holds animals/.",
)
@click.option("--case", "names", multiple=True, type=click.Choice(list(PERIODS)))
@click.option("--model", "models", multiple=True, type=click.Choice(list(MODELS)))
@click.option("--thin", type=click.IntRange(min=1), help="Steps per draw under the cut.")
@click.option(
    "--cache",
    default="build/animals",
    show_default=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="Finished fits are read from here. Empty it after changing the code.",
)
def main(
    data: Path, names: tuple[str, ...], models: tuple[str, ...], thin: int | None, cache: Path
) -> None:
    """Count collared animals with their identities hidden. By default, all cases and models."""
    results: Results = {model: {} for model in models or MODELS}
    for name in names or PERIODS:
        for model, cases in results.items():
            cases[name] = found = result(data / "animals", cache, name, model, thin)
            click.echo(f"{name}, {model}: {found['median']} for {found['truth']}", err=True)
            jax.clear_caches()
    click.echo(f"{case_table(results)}\n\n{summary_table(results)}")


main()
