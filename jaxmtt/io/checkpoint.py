"""The state of a run in progress, as numbered files of which the last two good ones are kept."""

from __future__ import annotations

import contextlib
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxmtt.errors import InputError, JaxmttWarning
from jaxmtt.io.archive import DamagedFileError, pack, unpack
from jaxmtt.io.atomic import PathLike, remove_partial, write_file

# The folder, within a run's, for the checkpoints of a run that is to replace it once it is whole.
REPLACEMENT = ".replacement"
# Version 2 adds corrections. A run without any is written as 1, which earlier releases resume too.
_VERSION = 2
_PATTERN = "checkpoint-*.npz"


def save_checkpoint(
    directory: PathLike, arrays: Mapping[str, np.ndarray], meta: Mapping[str, Any]
) -> None:
    """Add a checkpoint. If this fails or is killed, the one before it still loads."""
    older = _checkpoints(directory)
    path = Path(directory) / f"checkpoint-{max(older, default=0) + 1:06d}.npz"
    write_file(path, pack(arrays, meta, _VERSION if "corrections/links" in arrays else 1))
    spare = next((old for old in older.values() if _is_intact(old)), None)
    for old in older.values():
        if old != spare:
            old.unlink(missing_ok=True)


def load_checkpoint(directory: PathLike) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The arrays and `meta` of the newest intact checkpoint, with a warning if one is damaged."""
    damage = []
    for path in _checkpoints(directory).values():
        try:
            state = unpack(path, _VERSION)
        except DamagedFileError as error:
            damage.append(str(error))
            continue
        if damage:
            message = f"{'; '.join(damage)}; continuing from the earlier {path.name}"
            warnings.warn(message, JaxmttWarning, stacklevel=2)
        return state
    if damage:
        raise InputError(f"{'; '.join(damage)}; no checkpoint is usable, so start the run again")
    raise InputError(f"{directory} holds no checkpoint to resume from; start a new run instead")


def holds_checkpoint(directory: PathLike) -> bool:
    """Whether the folder or its replacement has a checkpoint, intact or not."""
    return bool(_checkpoints(directory) or _checkpoints(Path(directory) / REPLACEMENT))


def clear_checkpoints(directory: PathLike) -> None:
    """Remove every checkpoint in the folder, and nothing else."""
    for path in _checkpoints(directory).values():
        path.unlink()
    remove_partial(Path(directory), _PATTERN)
    drop_replacement(directory)


def drop_replacement(directory: PathLike) -> None:
    """Remove what an unfinished replacement left in the folder."""
    if (replacement := Path(directory) / REPLACEMENT).is_dir():
        clear_checkpoints(replacement)
        with contextlib.suppress(OSError):
            replacement.rmdir()


def adopt_checkpoints(directory: PathLike) -> None:
    """Put the checkpoints of the folder's replacement in place of its own."""
    folder = Path(directory)
    for path in _checkpoints(folder).values():
        path.unlink()
    for path in reversed(_checkpoints(folder / REPLACEMENT).values()):
        path.replace(folder / path.name)


def checkpoint_names(directory: PathLike) -> list[str]:
    """The folder's own checkpoints, the newest first."""
    return [path.name for path in _checkpoints(directory).values()]


def _checkpoints(directory: PathLike) -> dict[int, Path]:
    """The checkpoints by number, newest first."""
    numbered = [
        (int(match[1]), path)
        for path in Path(directory).glob(_PATTERN)
        if (match := re.fullmatch(r"checkpoint-(\d{6,})\.npz", path.name))
    ]
    return dict(sorted(numbered, reverse=True))


def _is_intact(path: Path) -> bool:
    try:
        unpack(path, _VERSION)
    except DamagedFileError:
        return False
    return True
