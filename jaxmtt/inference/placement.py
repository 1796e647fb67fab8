"""Which devices a run uses."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import jax

from jaxmtt.errors import InputError
from jaxmtt.inference.gpu_setup import why_no_gpu
from jaxmtt.inference.settings import DEVICE_KINDS

_CHOSEN: ContextVar[list[Any] | None] = ContextVar("devices", default=None)


def in_use() -> list[Any]:
    """The devices of the current run, those of other hosts included."""
    return _CHOSEN.get() or jax.devices()


def first_local() -> Any:
    return next(each for each in in_use() if each.process_index == jax.process_index())


def is_accelerated() -> bool:
    return in_use()[0].platform != "cpu"


@contextlib.contextmanager
def running_on(device: Any) -> Iterator[None]:
    """A context in which runs use a kind of device, one `jax.Device`, or a list of them."""
    if device is None:
        yield
        return
    token = _CHOSEN.set(_find(device))
    try:
        with jax.default_device(first_local()):
            yield
    finally:
        _CHOSEN.reset(token)


def _find(device: Any) -> list[Any]:
    if isinstance(device, str) and device in DEVICE_KINDS:
        try:
            return jax.devices(device)
        except RuntimeError:
            cure = why_no_gpu() if device == "gpu" else "check its installation and JAX_PLATFORMS"
            raise InputError(f"JAX finds no {device.upper()}: {cure}") from None
    found = list(device) if isinstance(device, list | tuple) else [device]
    if not found or not all(isinstance(each, jax.Device) for each in found):
        kinds = ", ".join(DEVICE_KINDS)
        raise InputError(f"device must be {kinds}, a jax.Device or a list of those, not {device!r}")
    hosts = {each.process_index for each in found}
    if len({each.platform for each in found}) > 1 or len(hosts) < jax.process_count():
        raise InputError("the devices must be of one kind, and include one of every host")
    return list(dict.fromkeys(found))
