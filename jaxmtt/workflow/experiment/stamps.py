"""The file in a movie's folder that says what its run was made from, and so whether to redo it."""

from __future__ import annotations

import contextlib
import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

from jaxmtt.errors import InputError
from jaxmtt.io.archive import check_version
from jaxmtt.io.atomic import write_file
from jaxmtt.io.checkpoint import REPLACEMENT, clear_checkpoints, drop_replacement, holds_checkpoint
from jaxmtt.io.runs import REPORT, holds_run

STAMP = "movie.json"
_VERSION = 1
_RESULTS = "run.npz", "detections.csv", "tracks.csv", "posterior.nc", REPORT, "summary.json"


class Order(NamedTuple):
    """Digests of what decides a run's draws, and of what decides only how many there are."""

    inputs: str
    effort: str


def stamped_files(out: Path) -> dict[str, str]:
    """For each movie's folder, the file that it belongs to."""
    stamps = {path.parent.name: _read(path.parent) for path in out.glob(f"*/{STAMP}")}
    return {name: stamp["file"] for name, stamp in stamps.items() if stamp}


def is_done(folder: Path, order: Order) -> bool:
    """Whether the folder has all the results of this order."""
    return _made_by(folder) == order and all((folder / name).is_file() for name in _RESULTS)


def begin(folder: Path, file: str, order: Order, overwrite: bool) -> bool:
    """Stamp the folder with a new order, and return whether its checkpoints can be continued.

    The stamp keeps the digest of any summary that is there. A run writes that file last, so a kill
    at any moment leaves it plain which order the results belong to.
    """
    stamp, made, has_run = _read(folder), _made_by(folder), holds_run(folder)
    if not (stamp or overwrite) and (has_run or holds_checkpoint(folder)):
        raise InputError(
            f"{folder} holds a run that is no part of this experiment; "
            "move it, or replace it (--overwrite)"
        )
    is_own = not has_run or (not overwrite and made is not None and made.inputs == order.inputs)
    if not (is_own or overwrite) and _is_corrected(folder):
        raise InputError(
            f"it or its options changed, and a new run would lose the corrections in {folder}; "
            "move that folder, or replace it (--overwrite)"
        )
    if overwrite or not stamp or Order(*stamp["order"]).inputs != order.inputs:
        (drop_replacement if has_run else clear_checkpoints)(folder)
    _write(folder, file, order, replaces={"order": made, "summary": _summary_digest(folder)})
    return holds_checkpoint(folder / REPLACEMENT) or (is_own and holds_checkpoint(folder))


def end(folder: Path, file: str, order: Order) -> None:
    """Say that the results are this order's, whatever is later done to them by hand."""
    if _read(folder) != _contents(file, order):
        drop_replacement(folder)
        _write(folder, file, order)


def withdraw(folder: Path, file: str) -> None:
    """After a failure, leave the folder as it was, unless there are draws to continue from."""
    if holds_checkpoint(folder / REPLACEMENT):
        return
    if (made := _made_by(folder)) is not None:
        end(folder, file, made)
    elif not (holds_run(folder) or holds_checkpoint(folder)):
        (folder / STAMP).unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            folder.rmdir()


def _made_by(folder: Path) -> Order | None:
    if not (stamp := _read(folder)):
        return None
    replaced = stamp.get("replaces")
    order = replaced if replaced and replaced["summary"] == _summary_digest(folder) else stamp
    return order["order"] and Order(*order["order"])


def _summary_digest(folder: Path) -> str | None:
    path = folder / "summary.json"
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None


def _is_corrected(folder: Path) -> bool:
    with contextlib.suppress(OSError, ValueError):
        return bool(json.loads((folder / "summary.json").read_bytes()).get("corrections"))
    return False


def _read(folder: Path) -> dict[str, Any]:
    """Empty if there is no stamp, or a damaged one."""
    try:
        stamp = json.loads((folder / STAMP).read_bytes())
        version, _, _ = stamp["format_version"], stamp["file"], Order(*stamp["order"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    check_version(folder / STAMP, version, _VERSION)
    return stamp


def _contents(file: str, order: Order) -> dict[str, Any]:
    return {"format_version": _VERSION, "file": file, "order": list(order)}


def _write(folder: Path, file: str, order: Order, **more: Any) -> None:
    write_file(folder / STAMP, json.dumps(_contents(file, order) | more, indent=2) + "\n")
