"""Whole programs kept between processes, so that a repeated command need not even trace them.

JAX finds compiled code by its trace. Here it is found by the *recipe* of the model: all that the
model was built from. Only a command knows that, so nothing is kept for a model from Python.
"""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import math
import os
import pickle
import platform
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import jax
from jax.experimental import serialize_executable

from jaxmtt.layout.compiling import KEEPER
from jaxmtt.layout.stages import Staged, staged

_LIBRARIES = ("jax", "jaxlib", "blackjax", "numpy", "scipy", "pyproj")
_LEAST_SECONDS = "jax_persistent_cache_min_compile_time_secs"
# Whoever can write there can run code, so the command line names only a private one.
FOLDER: ContextVar[Path | None] = ContextVar("folder", default=None)
_MOST_LOADED_AHEAD = 8


@contextlib.contextmanager
def recipe(*ingredients: bytes) -> Iterator[None]:
    """Within this, every job's model and sampler follow from `ingredients` and its settings."""
    if (folder := FOLDER.get()) is None or [d.platform for d in jax.devices()] != ["cpu"]:
        yield
        return
    # JAX binds LAPACK when it first lowers a call to it. A loaded program would crash without that.
    jax.jit(jax.numpy.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))
    prefix, pool = f"kept-{_digest(_surroundings(), *ingredients)}", ThreadPoolExecutor(2)
    # Loading takes seconds, and needs none of the work that comes before a program's first call.
    found = itertools.islice(folder.glob(f"{prefix}-*-cache"), _MOST_LOADED_AHEAD)
    ahead = {path: pool.submit(_load, path) for path in found}

    def keeper(jit: Callable[[Any], Any], function: Any, inputs: Any, name: Any) -> Any:
        leaves, structure = jax.tree.flatten(inputs)
        signature = name, structure, [jax.typeof(leaf) for leaf in leaves]
        path = folder / f"{prefix}-{_digest(repr(signature).encode())[:32]}-cache"
        program = ahead.pop(path).result() if path in ahead else _load(path)
        if program is None:
            _store(path, program := _afresh(jit, function, inputs))
        return program

    token = KEEPER.set(keeper)
    try:
        yield
    finally:
        KEEPER.reset(token)
        pool.shutdown(cancel_futures=True)


def _load(path: Path) -> Staged | None:
    """`None` for what is missing or damaged."""
    with contextlib.suppress(Exception):
        digest, _, stored = path.read_bytes().partition(b"\n")
        if digest.decode() == _digest(stored):
            program = pickle.loads(stored)
            stages = [serialize_executable.deserialize_and_load(*x) for x in program.programs]
            return program._replace(programs=stages)
    return None


def _store(path: Path, program: Staged) -> None:
    with contextlib.suppress(OSError, ValueError, NotImplementedError):
        stages = [serialize_executable.serialize(stage) for stage in program.programs]
        stored = pickle.dumps(program._replace(programs=stages))
        path.write_bytes(_digest(stored).encode() + b"\n" + stored)


def _afresh(jit: Callable[[Any], Any], function: Any, inputs: tuple[Any, ...]) -> Staged:
    """What JAX loads from its own cache cannot be stored again, so this name never enters that."""
    least = jax.config.values[_LEAST_SECONDS]
    jax.config.update(_LEAST_SECONDS, math.inf)
    program = staged(jit, function, inputs, "kept_program")
    # Not after Ctrl-C, when other threads may still be compiling.
    jax.config.update(_LEAST_SECONDS, least)
    return program


def _surroundings() -> bytes:
    """All else that a program depends on: this package's files, the libraries and the machine."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    versions = [getattr(sys.modules.get(name), "__version__", None) for name in _LIBRARIES]
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX", "XLA")))
    code = _digest(*(path.read_bytes() for path in files))
    return repr((code, versions, settings, sys.version, platform.uname()[:5])).encode()


def _digest(*pieces: bytes) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(x).digest() for x in pieces)).hexdigest()
