"""One run at a time in a folder."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from jaxmtt.io.atomic import PathLike, write_files


@contextlib.contextmanager
def locked(directory: PathLike) -> Iterator[bool]:
    """Hold a folder, and yield whether that succeeded. A folder made for nothing is removed again.

    The lock is the system's, on the folder itself, so that a killed process leaves nothing behind.
    Where the system has no such locks, as on Windows, every folder counts as free.
    """
    if sys.platform == "win32":
        yield True
        return
    import fcntl

    folder = Path(directory)
    made = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    write_files(folder, {})
    descriptor, is_free = os.open(folder, os.O_RDONLY), True
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # Some network file systems cannot lock a folder.
            is_free = not isinstance(error, BlockingIOError)
        yield is_free
    finally:
        with contextlib.suppress(OSError):
            for path in made * is_free:
                path.rmdir()
        os.close(descriptor)
