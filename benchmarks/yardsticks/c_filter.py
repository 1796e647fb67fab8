"""Compile `filter.c` for this processor on first use, and call it."""

from __future__ import annotations

import ctypes
import functools
import subprocess
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from benchmarks.yardsticks import model


def log_likelihood(
    time: np.ndarray,
    y: np.ndarray,
    params: Mapping[str, float],
    num_particles: int,
    num_slots: int,
    seeds: Sequence[int],
) -> np.ndarray:
    """One estimate of log p(y | params) per seed."""
    arrays = time.astype(np.float32), *model.rotate(y), *model.association_prior(len(y), num_slots)
    estimates = np.empty((len(seeds), 1))
    for seed, out in zip(seeds, estimates, strict=True):
        if _load()(len(y), num_particles, num_slots, seed, *model.scalars(params), *arrays, out):
            raise MemoryError(f"no room for {num_particles} particles of {num_slots} slots")
    return estimates[:, 0]


@functools.cache
def _load() -> Callable[..., int]:
    source = Path(__file__).with_name("filter.c")
    with tempfile.TemporaryDirectory() as folder:
        code, library = f"{folder}/filter.o", f"{folder}/filter.so"
        flags = ["-O3", "-march=native", "-ffast-math", "-fPIC"]
        subprocess.run(["cc", *flags, "-c", source, "-o", code], check=True)
        # Linking with -ffast-math would make this whole process flush subnormal numbers to zero.
        subprocess.run(["cc", "-shared", code, "-lm", "-o", library], check=True)
        function = ctypes.CDLL(library).rbmcda
    function.argtypes = [
        *[ctypes.c_int] * 3,
        ctypes.c_uint64,
        *[ctypes.c_float] * 3,
        *[np.ctypeslib.ndpointer(np.float32, flags="C")] * 5,
        np.ctypeslib.ndpointer(np.float64),
    ]
    return function
