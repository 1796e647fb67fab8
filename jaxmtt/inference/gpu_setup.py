"""Why JAX is not using a GPU, and what cures that."""

from __future__ import annotations

import os
from importlib import metadata
from pathlib import Path

import jax

_PLUGINS = {"jax-cuda12-plugin": "cuda12", "jax-cuda13-plugin": "cuda13"}
_DEVICE_FOLDER = Path("/dev")
_WSL_DRIVER = Path("/usr/lib/wsl/lib/libcuda.so.1")


def idle_gpu_advice() -> str | None:
    """What to say if JAX is on the CPU beside an NVIDIA GPU, unless the user has put it there."""
    if jax.default_backend() != "cpu" or _hidden_by() or not _has_nvidia_device():
        return None
    return (
        f"This machine has an NVIDIA GPU, but JAX is on the CPU: {why_no_gpu()}. "
        "To stay there without this warning, ask for the device cpu."
    )


def why_no_gpu() -> str:
    """The likeliest cause, with its cure."""
    if setting := _hidden_by():
        return f"{setting} hides it; unset that"
    if not _has_nvidia_device():
        return (
            "no NVIDIA device is present; in Colab, choose one under Runtime, Change runtime type"
        )
    wanted = _version("jaxlib")
    plugins = {extra: found for name, extra in _PLUGINS.items() if (found := _version(name))}
    if wanted in plugins.values():
        return "its CUDA plugin did not start; check the driver with nvidia-smi"
    extra = next(iter(plugins), "cuda12")
    state = f"is at {plugins[extra]} and jaxlib at {wanted}" if plugins else "is not installed"
    return f'its CUDA plugin {state}; run pip install "jax[{extra}]=={jax.__version__}" and restart'


def _hidden_by() -> str | None:
    platforms = jax.config.values["jax_platforms"]
    if platforms and not {"cuda", "gpu"} & set(platforms.split(",")):
        return "JAX_PLATFORMS"
    return "CUDA_VISIBLE_DEVICES" if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1") else None


def _has_nvidia_device() -> bool:
    return any(_DEVICE_FOLDER.glob("nvidia[0-9]*")) or _WSL_DRIVER.exists()


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
