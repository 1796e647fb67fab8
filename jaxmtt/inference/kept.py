"""Whole programs kept between processes, so that a repeated command need not even trace them.

JAX finds compiled code by its trace. Here it is found by the *recipe* of the model: all that the
model was built from. Only a command knows that, so nothing is kept for a model from Python.
"""

from __future__ import annotations

import contextlib
import hashlib
import math
import os
import pickle
import platform
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import jax
from jax.experimental import serialize_executable

from jaxmtt.layout.compiling import KEEPER

_LIBRARIES = ("jax", "jaxlib", "blackjax", "numpy", "scipy", "pyproj")
_LEAST_SECONDS = "jax_persistent_cache_min_compile_time_secs"
# Whoever can write there can run code, so the command line names only a private one.
FOLDER: ContextVar[Path | None] = ContextVar("folder", default=None)
_RECIPE: ContextVar[str | None] = ContextVar("recipe", default=None)


@contextlib.contextmanager
def recipe(*ingredients: bytes) -> Iterator[None]:
    """Within this, every job's model and sampler follow from `ingredients` and its settings."""
    known, keeper = _RECIPE.set(_digest(_surroundings(), *ingredients)), KEEPER.set(compiled)
    try:
        yield
    finally:
        _RECIPE.reset(known)
        KEEPER.reset(keeper)


def compiled(jit: Callable[[Any], Any], function: Any, inputs: tuple[Any, ...], name: Any) -> Any:
    """`jit(function)` compiled for `inputs`. The `repr` of `name` identifies those two."""
    folder, known = FOLDER.get(), _RECIPE.get()
    if folder is None or known is None or [d.platform for d in jax.devices()] != ["cpu"]:
        return jit(function).lower(*inputs).compile()
    leaves, structure = jax.tree.flatten((inputs, {}))
    signature = known, name, structure, [jax.typeof(leaf) for leaf in leaves]
    path = folder / f"kept-{_digest(repr(signature).encode())}-cache"
    with contextlib.suppress(Exception):  # What is missing or damaged is made anew.
        digest, _, stored = path.read_bytes().partition(b"\n")
        if digest.decode() == _digest(stored):
            code, outputs = pickle.loads(stored)
            return serialize_executable.deserialize_and_load(code, structure, outputs)
    program = _afresh(jit, function, inputs)
    with contextlib.suppress(OSError, ValueError, NotImplementedError):
        code, _, outputs = serialize_executable.serialize(program)
        stored = pickle.dumps((code, outputs))
        path.write_bytes(_digest(stored).encode() + b"\n" + stored)
    return program


def _afresh(jit: Callable[[Any], Any], function: Any, inputs: tuple[Any, ...]) -> Any:
    """What JAX loads from its own cache cannot be stored again, so this name never enters that."""

    def kept_program(*inputs: Any) -> Any:
        return function(*inputs)

    least = jax.config.values[_LEAST_SECONDS]
    jax.config.update(_LEAST_SECONDS, math.inf)
    try:
        return jit(kept_program).lower(*inputs).compile()
    finally:
        jax.config.update(_LEAST_SECONDS, least)


def _surroundings() -> bytes:
    """All else that a program depends on: this package's files, the libraries and the machine."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    versions = [getattr(sys.modules.get(name), "__version__", None) for name in _LIBRARIES]
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX", "XLA")))
    code = _digest(*(path.read_bytes() for path in files))
    return repr((code, versions, settings, sys.version, platform.uname()[:5])).encode()


def _digest(*pieces: bytes) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(x).digest() for x in pieces)).hexdigest()
