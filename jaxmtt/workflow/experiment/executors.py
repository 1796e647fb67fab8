"""Where the movies run: on threads of this process, on Dask, or on the caller's executor."""

from __future__ import annotations

import contextlib
import contextvars
import logging
import os
import signal
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

from jaxmtt.errors import InputError
from jaxmtt.inference.devices import is_lone_cpu, num_cores
from jaxmtt.inference.placement import running_on

_SECONDS_TO_CONNECT = 15
_DASK_SETTINGS = {
    "distributed.worker.multiprocessing-method": "spawn",
    # Dask's own threshold has every step of a chain return its memory to the system.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


@contextlib.contextmanager
def executor_for(scheduler: Any, count: int, chains: int, device: Any) -> Iterator[Executor]:
    """For `count` movies. `scheduler` is `None`, "local", an address, or an executor."""
    if scheduler is None:
        with _threads(chains, device) as pool:
            yield pool
    elif isinstance(scheduler, str):
        with _dask(scheduler, count) as client:
            yield client.get_executor(pure=False)
    elif not isinstance(scheduler, Executor):
        raise InputError(
            f"the executor must be a concurrent.futures.Executor, not {type(scheduler).__name__}; "
            "a Dask client gives one with get_executor()"
        )
    else:
        context = getattr(scheduler, "_mp_context", None)
        if context is not None and context.get_start_method() == "fork":
            raise InputError(
                "JAX hangs in a forked process; make the executor with "
                'mp_context=multiprocessing.get_context("spawn")'
            )
        yield scheduler


def _threads(chains: int, device: Any) -> ThreadPoolExecutor:
    """One movie more than fills the cores, to sample while another reads or writes.

    An accelerator takes one at a time, since each run sizes itself to all of its memory.
    """
    with running_on(device):
        size = min(num_cores() // chains + 1, num_cores()) if is_lone_cpu() else 1
    context = contextvars.copy_context()
    return ThreadPoolExecutor(size, initializer=lambda: [v.set(x) for v, x in context.items()])


@contextlib.contextmanager
def _dask(address: str, count: int) -> Iterator[Any]:
    try:
        import dask
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'jaxmtt[dask]'") from None

    with contextlib.ExitStack() as stack:
        place: Any = address
        if address == "local":
            stack.enter_context(dask.config.set(_DASK_SETTINGS))
            size = min(count, num_cores())
            place = distributed.LocalCluster(
                n_workers=size,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                memory_limit=0,  # Dask would pause a worker for memory that it cannot spill.
                silence_logs=logging.CRITICAL,
                preload=[
                    f"import {__name__} as e\ndask_setup = lambda w: e.set_up(w.name, {size})"
                ],
            )
            stack.enter_context(place)
        try:
            client = distributed.Client(place, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {address!r} ({error}); "
                "give an address such as tcp://host:8786, or local"
            ) from None
        yield stack.enter_context(client)


def set_up(worker: int, num_workers: int) -> None:
    """Give a local worker its share of the cores. Nothing but affinity limits XLA's threads."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # A terminal sends Ctrl-C to the workers too.
    if hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))[worker::num_workers]
        for thread in os.listdir("/proc/self/task"):
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), cores)
