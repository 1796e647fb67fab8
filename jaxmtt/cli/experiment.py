"""The part of `jaxmtt link` that takes several files."""

from __future__ import annotations

import functools
import signal
import threading
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from jaxmtt.errors import InputError
from jaxmtt.formatting import format_number

_FLAGS = {
    "conditions": ("FILE", "A table of file,condition. Pools and compares the conditions."),
    "params_from": ("RUN", "Start from the parameters that the run in this folder learned."),
    "hold": ("all|A,B", "Hold these parameters at the values of --params-from."),
    "scheduler": ("ADDRESS", "Run the files on this Dask cluster, or on a new one with 'local'."),
}


def experiment_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add flags for the keys of `[experiment]`, and pass those given as the dict `experiment`."""

    @functools.wraps(command)
    def collect(*args: Any, **kwargs: Any) -> Any:
        given = {name: x for name in _FLAGS if (x := kwargs.pop(name)) is not None}
        return command(*args, experiment=given, **kwargs)

    for name, (metavar, description) in reversed(_FLAGS.items()):
        click.option("--" + name.replace("_", "-"), metavar=metavar, help=description)(collect)
    return collect


def link_files(files: Any, out: Path, **options: Any) -> None:
    """Link them all and print the comparison. A file that failed is then an `InputError`."""
    from jaxmtt.workflow.experiment.conditions import listed
    from jaxmtt.workflow.experiment.run import link_experiment
    from jaxmtt.workflow.link import link_one

    is_main = threading.current_thread() is threading.main_thread()
    usual = signal.getsignal(signal.SIGINT)
    if is_caught := is_main and usual is signal.default_int_handler:
        signal.signal(signal.SIGINT, _stop)
    try:
        result, movies, outcomes, main = link_experiment(link_one, files, out=out, **options)
    finally:
        if is_caught:
            signal.signal(signal.SIGINT, usual)
    states, rows = Counter(x.state for x in outcomes), result.movies
    counts = ", ".join(f"{count} {state}" for state, count in states.items())
    blocks = [f"{len(movies)} movie{'s' * (len(movies) > 1)}: {counts}."]
    for table in result.conditions, result.differences:
        if len(table := table[table.quantity.isin(main)]):
            blocks.append(table.to_string(index=False, float_format=format_number, na_rep=""))
    warned = rows[(rows.message != "") & (rows.status == "stable")].movie.unique()
    outliers = rows[rows.is_outlier.eq(True)].movie.unique()
    named = {"have warnings of their own": warned, "stand out from the others": outliers}
    doubts = [f"These movies {why}: {listed(list(x))}." for why, x in named.items() if len(x)]
    blocks.append("\n".join(f"Warning: {doubt}" for doubt in [*result.warnings, *doubts]))
    blocks.append(f"Results are in {out}; open {out / 'index.html'} first.")
    click.echo("\n\n".join(filter(None, blocks)))
    for file, error in result.failures.items():
        click.echo(f"Failed: {file}: {error}", err=True)
    if result.failures:
        raise InputError(
            f"{len(result.failures)} of {len(movies)} files could not be linked: "
            + listed(list(result.failures))
        )


def _stop(*_: Any) -> None:
    """A thread that is compiling cannot be interrupted, and every file is safe against a kill."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    click.echo(
        "\nStopping. The same command continues from here; Ctrl-C again quits now.", err=True
    )
    raise KeyboardInterrupt
