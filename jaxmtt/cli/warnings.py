"""Warnings as plain lines, each printed once."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import click

from jaxmtt.errors import JaxmttWarning

_SHOWN = "jaxmtt.shown_warnings"


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Print warnings as they come. Those of a fit wait, in case its summary shows them."""
    waiting: list[str] = []

    def show(message: Warning | str, *_: Any) -> None:
        if getattr(message, "is_in_summary", False):
            waiting.append(str(message))
        else:
            echo([str(message)])

    def echo(messages: list[str]) -> None:
        for message in _unseen(messages, shown):
            click.echo(f"Warning: {message}", err=True)

    shown = click.get_current_context().meta.setdefault(_SHOWN, set())
    with warnings.catch_warnings(action="always", category=JaxmttWarning):
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            yield
        finally:
            echo(waiting)


def not_yet_shown(messages: Iterable[str]) -> list[str]:
    """Those of `messages` that this command has not printed. The caller must print them."""
    return _unseen(messages, click.get_current_context().meta.setdefault(_SHOWN, set()))


def _unseen(messages: Iterable[str], shown: set[str]) -> list[str]:
    new = [message for message in dict.fromkeys(messages) if message not in shown]
    shown.update(new)
    return new
