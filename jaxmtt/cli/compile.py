"""`jaxmtt compile`."""

from __future__ import annotations

import time
from typing import Any

import click

from jaxmtt.cli.options import config_option, model_options
from jaxmtt.cli.table_options import table_options
from jaxmtt.io.config import Config


@click.command()
@click.argument("data", type=click.Path(), nargs=-1)
@config_option("The one that link will be given.", preset="linking")
@model_options
@table_options
def compile(data: tuple[str, ...], config: Config, table: dict[str, Any]) -> None:
    """Compile link's programs ahead of time, for files like those in DATA.

    Without DATA, they are those for points in two and three dimensions, and for boxes.
    """
    from jaxmtt.workflow.compiling import fill_store, usable_store

    folder, began = usable_store(), time.monotonic()
    for name in fill_store(data, config, table):
        click.echo(f"Ready for {name} ({time.monotonic() - began:.0f} s).")
        began = time.monotonic()
    click.echo(f"The programs are in {folder}.")
