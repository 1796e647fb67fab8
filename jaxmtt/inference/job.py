"""What is to be sampled, and running a function of it for every chain."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxmtt.compiling.fingerprint import fingerprint
from jaxmtt.inference.devices import ChainMap, Driver
from jaxmtt.inference.memory import chains_per_device
from jaxmtt.inference.settings import Settings
from jaxmtt.inference.start import Start
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model
from jaxmtt.models.structure import Split, split

# (model, data, settings, one chain's inputs, what the chains share) -> one chain's outputs
PerChain = Callable[[Model, Detections, Settings, Any, Any], Any]


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """What stays the same throughout a call of `jaxmtt.sample`.

    Attributes:
        sampler, model, data: as `sample` was given them.
        num_draws: for each chain, or `None` to stop when the sampler says so.
        start: the user's, already checked.
        memo: for what a sampler would rather not work out twice. A resumed run begins without it.
    """

    sampler: Any
    model: Model
    data: Detections
    num_draws: int | None = None
    start: Start = dataclasses.field(default_factory=Start)
    _maps: dict[Any, ChainMap] = dataclasses.field(default_factory=dict, repr=False)
    memo: dict[Any, Any] = dataclasses.field(default_factory=dict, repr=False)

    def map(
        self,
        program: PerChain,
        settings: Settings,
        each: Any,
        shared: Any = None,
        *,
        light: bool = True,
    ) -> Any:
        """Run a JAX function for every chain, on all cores or devices. It is compiled once.

        Args:
            program: `(model, data, settings, each, shared)` for one chain. The data, `each` and
                `shared` are traced.
            settings: static, so that other settings compile anew.
            each: arrays with a leading axis over chains.
            shared: arrays that every chain gets whole.
            light: compile with less effort, for a program that runs only briefly.

        Returns:
            The program's outputs as NumPy arrays, with a leading axis over chains.
        """
        return map_chains(self, program, settings, each, shared, light)

    def holding(self, clutter: np.ndarray | None) -> Job:
        """The same job and programs, with the detections in the `[M]` mask known to be false."""
        if clutter is None:
            return self
        return dataclasses.replace(self, data=self.data.replace(clutter=clutter))


def map_chains(
    job: Job,
    program: PerChain,
    settings: Settings,
    each: Any,
    shared: Any,
    light: bool = True,
    driver: Driver | None = None,
) -> Any:
    """`Job.map`. The store cannot find a user's own code, so the job holds on to its programs."""
    settings = dataclasses.replace(settings, pilot=False)

    def one_chain(each: Any, inputs: tuple[Split, Detections, Any]) -> Any:
        return program(inputs[0].model, inputs[1].on_device(), settings, each, inputs[2])

    if (program, settings) not in job._maps:
        job._maps[program, settings] = ChainMap(one_chain, chains_per_device(job, settings), light)
    # A user's code may read the priors' numbers, and has no program to share.
    model = split(job.model) if fingerprint(program) else Split(job.model)
    given = model, jax.tree.map(np.asarray, job.data), shared
    return job._maps[program, settings](each, given, driver)
