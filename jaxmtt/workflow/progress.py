"""How far a run has come: a bar on a terminal, and a few plain lines in a log."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextvars import ContextVar
from time import monotonic
from typing import Any

# A log gets a line after this many seconds, and again each time the wait has doubled.
_FIRST_LINE = 15.0
# Called between the rounds of a run, which it can end by raising.
WATCHER: ContextVar[Callable[[], None]] = ContextVar("watcher", default=lambda: None)


class Progress:
    """A context in which `show` reports on standard error, if `is_shown`."""

    def __init__(self, is_shown: bool, unit: str = "draws", stage: str = "Compiling") -> None:
        self._began, self._unit = monotonic(), unit
        self._due = _FIRST_LINE if is_shown else float("inf")
        self._bar: Any = None
        if is_shown and (sys.stderr.isatty() or "ipykernel" in sys.modules):
            from tqdm import tqdm

            self._bar = tqdm(desc=stage, unit=f" {unit}", mininterval=0.2)

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def show(self, stage: str, done: int, total: int | None, remark: str) -> None:
        """Say that `done` draws of `total`, if that is known, are made."""
        WATCHER.get()()
        done, elapsed = min(done, total or done), monotonic() - self._began
        if self._bar is not None:
            self._bar.total = total
            self._bar.set_description_str(stage, refresh=False)
            self._bar.set_postfix_str(remark, refresh=False)
            self._bar.update(done - self._bar.n)
        elif elapsed >= self._due:
            self._due = 2 * elapsed
            count = f"{done:,}" if total is None else f"{done:,} of {total:,}"
            line = f"{stage}: {count} {self._unit} in {elapsed:.0f} s"
            print(f"{line}, {remark}" if remark else line, file=sys.stderr, flush=True)
