"""`jaxmtt report`."""

from __future__ import annotations

from pathlib import Path

import click


@click.command()
@click.argument("directory", metavar="DIR", type=click.Path(path_type=Path))
def report(directory: Path) -> None:
    """Rebuild report.html from the run stored in DIR."""
    from jaxmtt.workflow.fit import load, write_report

    click.echo(f"Wrote {write_report(load(directory), directory)}")
