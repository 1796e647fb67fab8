"""The flags of every command that reads a table."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import click

from jaxmtt.io.tables.options import TableOptions, flag_of

_PREFIX = "table_"  # Keeps these parameters apart from a command's own.


def table_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add a flag for each of `TableOptions`, and pass those that were given as the dict `table`."""

    @functools.wraps(command)
    def collect(*args: Any, **kwargs: Any) -> Any:
        values = {name: kwargs.pop(_PREFIX + name) for name in TableOptions.model_fields}
        table = {name: value for name, value in values.items() if value not in (None, ())}
        return command(*args, table=table, **kwargs)

    for name, field in reversed(TableOptions.model_fields.items()):
        flag = flag_of(name)
        settings: dict[str, Any]
        if field.annotation is bool:
            flag, settings = f"{flag}/--no-{flag[2:]}", {"default": None}
        else:
            settings = {"multiple": name == "where", **field.json_schema_extra}  # type: ignore[dict-item]
        click.option(flag, _PREFIX + name, help=field.description, **settings)(collect)
    return collect
