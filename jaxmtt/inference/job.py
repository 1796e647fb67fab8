"""What is to be sampled, and the programs that have been compiled for it."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxmtt.inference.devices import ChainMap
from jaxmtt.inference.memory import chains_per_device
from jaxmtt.inference.settings import Settings
from jaxmtt.inference.start import Start
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model

if TYPE_CHECKING:
    from jaxmtt.inference.sampler import Sampler

# (model, data, settings, one chain's inputs, what the chains share) -> one chain's outputs
Program = Callable[[Model, Detections, Settings, Any, Any], Any]


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """What stays the same throughout a call of `jaxmtt.sample`.

    Attributes:
        sampler, model, data: as `sample` was given them.
        num_draws: for each chain, or `None` to stop when the sampler says so.
        start: the user's, already checked.
        memo: for what a sampler would rather not work out twice. A resumed run begins without it.
    """

    sampler: Sampler
    model: Model
    data: Detections
    num_draws: int | None = None
    start: Start = dataclasses.field(default_factory=Start)
    _maps: dict[Any, ChainMap] = dataclasses.field(default_factory=dict, repr=False)
    memo: dict[Any, Any] = dataclasses.field(default_factory=dict, repr=False)

    def map(
        self,
        program: Program,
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
        return self._bound(program, settings, shared, light)(each)

    def holding(self, clutter: np.ndarray | None) -> Job:
        """The same job and programs, with the detections in the `[M]` mask known to be false."""
        if clutter is None:
            return self
        return dataclasses.replace(self, data=self.data.replace(clutter=clutter))

    def _bound(self, program: Program, settings: Settings, shared: Any, light: bool) -> Any:
        """The program's `ChainMap`, with the data and `shared` filled in."""
        settings = dataclasses.replace(settings, pilot=False)
        if (program, settings) not in self._maps:
            model = self.model

            def one_chain(each: Any, inputs: tuple[Detections, Any]) -> Any:
                return program(model, inputs[0].on_device(), settings, each, inputs[1])

            one_chain.__name__ = getattr(program, "__name__", "program")
            most = chains_per_device(self, settings)
            name = one_chain.__name__, settings
            self._maps[program, settings] = ChainMap(one_chain, most, light, name)
        given = jax.tree.map(np.asarray, self.data), shared
        return functools.partial(self._maps[program, settings], shared=given)
