"""The folder in which compiled programs, and what tracing has found out, outlast a process.

An entry is written whole under another name and then renamed, so processes can share the folder
without a lock. Entries that were not used for longest go when it outgrows its bound.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import stat
import sys
import uuid
import warnings
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from jaxmtt.compiling.fingerprint import LIBRARIES
from jaxmtt.errors import JaxmttWarning

IS_OFF: ContextVar[bool] = ContextVar("is_off", default=False)
_MAX_BYTES = 2**29
_SUFFIX = "-cache"
_SAID: set[str] = set()


def folder() -> Path | None:
    """The store, which is made if need be. `None` if it is turned off, or with a warning."""
    if IS_OFF.get() or os.environ.get("JAXMTT_NO_CACHE", "").lower() not in ("", "0", "false"):
        return None
    try:
        path = Path(os.environ.get("JAXMTT_CACHE_DIR") or _user_cache() / "jaxmtt")
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private(path):
            return path
        complain(f"others can write to {path}")
    except (OSError, RuntimeError) as error:  # RuntimeError: there is no home folder.
        complain(str(error))
    return None


def entry(folder: Path, key: str) -> Path:
    """Where the value of `key` is, if it is stored."""
    return folder / f"{_surroundings()}-{key[:32]}{_SUFFIX}"


def latest(folder: Path, count: int) -> list[Path]:
    """The entries that this code and processor used last."""
    return [path for _, path in _by_age(folder) if path.name.startswith(_surroundings())][:count]


def read(path: Path) -> Any:
    """An entry's value, or `None` if it is missing or damaged."""
    try:
        digest, _, content = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    return pickle.loads(content) if digest == _digest(content).encode() else None


def touch(path: Path) -> None:
    """Mark an entry as used."""
    with contextlib.suppress(OSError):  # A store in a container's image is read-only.
        os.utime(path)


def write(path: Path, value: Any) -> None:
    """Add an entry, or warn."""
    folder = path.parent
    content, partial = pickle.dumps(value), folder / f"partial-{uuid.uuid4().hex}{_SUFFIX}"
    try:
        partial.write_bytes(_digest(content).encode() + b"\n" + content)
        partial.replace(path)
        _trim(folder)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        complain(f"{folder} cannot be written: {error.strerror}")


def complain(cause: str) -> None:
    """Warn, once for each cause, that compiled code is not kept."""
    if cause not in _SAID:
        _SAID.add(cause)
        cure = "Name another folder in JAXMTT_CACHE_DIR, or set JAXMTT_NO_CACHE=1."
        message = f"Compiled code is not kept for later runs ({cause}). {cure}"
        warnings.warn(message, JaxmttWarning, stacklevel=2)


@functools.cache
def _surroundings() -> str:
    """What every entry depends on: this package's code, the libraries and the processor."""
    from importlib import metadata  # `--help` does without it.

    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    code = _digest(b"\0".join(path.read_bytes() for path in files))
    versions = [metadata.version(name) for name in LIBRARIES[1:]]
    whole = code, versions, sys.version_info[:2], sys.platform, _processor()
    return _digest(repr(whole).encode())[:16]


def _processor() -> str:
    """Its instruction sets. Where the system does not list them, code stays on its own host."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return " ".join([platform.machine(), *sorted(line.split())])
    return repr((platform.machine(), platform.processor(), platform.node()))


def _user_cache() -> Path:
    named = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME", "")
    if os.path.isabs(named):
        return Path(named)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def _is_private(folder: Path) -> bool:
    """Whoever can write to the store can run code as its user. Root, who made an image, can."""
    if sys.platform == "win32":  # The modes mean nothing there, and the parent is the user's own.
        return True
    status = folder.stat()
    return status.st_uid in (os.getuid(), 0) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _by_age(folder: Path) -> list[tuple[os.stat_result, Path]]:
    entries = []
    for path in folder.glob(f"*{_SUFFIX}"):
        with contextlib.suppress(FileNotFoundError):  # Another process may be trimming.
            entries.append((path.stat(), path))
    return sorted(entries, key=lambda entry: -entry[0].st_mtime)


def _trim(folder: Path) -> None:
    size = 0
    for status, path in _by_age(folder):
        size += status.st_size
        if size > _MAX_BYTES:
            path.unlink(missing_ok=True)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
