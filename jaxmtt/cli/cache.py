"""Compiled code kept between runs. Only the command line does this: it is a global JAX setting."""

from __future__ import annotations

import contextlib
import os
import re
import stat
import sys
import warnings
from pathlib import Path

from jaxmtt.errors import JaxmttWarning

DAMAGED = "Error reading persistent compilation cache"
_MAX_BYTES = 2**28


def use_compilation_cache() -> None:
    """Turn on JAX's persistent cache, unless the user has set one up or there is no place."""
    import jax  # `--help` does without it.

    from jaxmtt.inference import kept

    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    with contextlib.suppress(OSError, RuntimeError):  # RuntimeError: there is no home folder.
        folder = _user_cache() / "jaxmtt"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(folder):
            refusal = f"Compiled code is not kept in {folder}, because others can write there."
            warnings.warn(f"{refusal} Delete that folder.", JaxmttWarning, stacklevel=2)
            return
        _trim(folder)
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
            kept.FOLDER.set(folder)


def drop_damaged_entry(warning: str) -> bool:
    """Delete what JAX warns that it could not read, since it never overwrites an entry.

    The warning names only the program, so all its entries go. False if the cache is the user's own.
    """
    import jax

    named = re.match(DAMAGED + r" entry for '([\w.<>-]+)'", warning)
    with contextlib.suppress(OSError, RuntimeError):
        folder = _user_cache() / "jaxmtt"
        if named and jax.config.values["jax_compilation_cache_dir"] == str(folder):
            for path in folder.glob(f"{named[1]}-*-cache"):
                path.unlink(missing_ok=True)
            return True
    return False


def _user_cache() -> Path:
    named = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME", "")
    if os.path.isabs(named):
        return Path(named)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def _is_private(folder: Path) -> bool:
    """Whoever can write to the cache can run code as its user."""
    if sys.platform == "win32":  # The modes mean nothing there, and the parent is the user's own.
        return True
    status = folder.stat()
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _trim(folder: Path) -> None:
    """Drop the oldest entries. JAX's own limit takes a lock, on which a run could wait."""
    entries = [(path.stat(), path) for path in folder.glob("*-cache")]
    size = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        size += status.st_size
        if size > _MAX_BYTES:
            path.unlink(missing_ok=True)
