"""What one run has learned, as the start or the held parameters of another."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from jaxmtt.analysis.results import Results
from jaxmtt.errors import InputError
from jaxmtt.io.config import Config
from jaxmtt.io.config.problems import located, unknown, validate
from jaxmtt.io.config.schema import ExperimentOptions
from jaxmtt.io.source import Source, source_of
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model
from jaxmtt.models.priors import IntervalPrior
from jaxmtt.models.structure import parameter_shapes
from jaxmtt.workflow.fit import load


class Learned(NamedTuple):
    """A run's posterior medians and fixed values, its table's name and units, and dimensions."""

    values: dict[str, Any]
    name: str
    units: tuple[str | None, str | None]
    dimensions: dict[str, list[float]]


def learned_from(run: Any, hold: Any) -> Learned | None:
    """`run` is a folder, a `Fit`, what this function returned, or `None`."""
    if run is None and hold:
        raise InputError("--hold needs --params-from, the run whose values are to be held")
    if run is None or isinstance(run, Learned):
        return run
    with located("--params-from"):
        fit = run if isinstance(run, Results) else load(run)
    settings, source = fit.record["settings"], source_of(fit.data)
    medians = {name: np.median(x, axis=(0, 1)).tolist() for name, x in fit.posterior.items()}
    values = settings.get("fixed", {}) | medians
    return Learned(values, source.name, _units(source), settings.get("dimensions", {}))


def with_states_of(learned: Learned, config: Config) -> Config:
    """`config` with the run's number of states, if that is left to be chosen."""
    is_open = config.model.preset == "diffusion" and config.model.options.get("states") is None
    shares = learned.values.get("state_fraction")
    return config._with_model(states=len(shares)) if is_open and shares else config


def with_learned(
    model: Model, data: Detections, learned: Learned, hold: Any
) -> tuple[Model, Detections, dict[str, Any]]:
    """The model with `hold` fixed, the data with a note of it, and the other parameters' start."""
    source, run = source_of(data), f"the run of {learned.name}"
    if _units(source) != learned.units:
        theirs, ours = (
            " and ".join(unit or "no unit" for unit in units)
            for units in (learned.units, _units(source))
        )
        raise InputError(
            f"--params-from: {run} has {theirs}, and {source.name} has {ours}; "
            "read both in the same units"
        )
    values = {n: np.asarray(learned.values[n], float) for n in model.free if n in learned.values}
    for name, value in values.items():
        is_alike = tuple(learned.dimensions.get(name, ())) == tuple(model.dimensions.get(name, ()))
        if not is_alike or value.shape != parameter_shapes(model)[name].shape:
            raise InputError(
                f"--params-from: {name} has another size or meaning in {run}; "
                "give both the same preset and options, such as the number of states"
            )
    if not values:
        raise InputError(f"--params-from: {run} shares no free parameter with this model")
    with located("--hold"):
        hold = validate(ExperimentOptions, {"hold": hold or ()}).hold
        for name in hold:
            if name not in ("all", *values):
                raise unknown("parameter of both runs", name, ["all", *values])
    held = {name: x for name, x in values.items() if name in hold or "all" in hold}
    start = {n: x for n, x in values.items() if n not in held and _allows(model.free[n], x)}
    new = [name for name in model.free if name not in held and name not in start]
    notes = [f"Started from the parameters of {run}."] * bool(start)
    if held:
        notes.append(f"Held at the values of {run}, with no doubt about them: {', '.join(held)}.")
    if new:
        notes.append(f"Learned anew, since {run} has no usable value: {', '.join(new)}.")
    noted: Any = vars(source) | {"notes": (*source.notes, *notes)}
    return model.with_priors(**held), data.replace(source=Source(**noted)), start


def _units(source: Source) -> tuple[str | None, str | None]:
    return source.length_unit, source.time_unit


def _allows(prior: Any, value: np.ndarray) -> bool:
    """A prior's bounds may come from its own data."""
    is_bounded = isinstance(prior, IntervalPrior)
    return not is_bounded or bool(np.all((prior.low < value) & (value < prior.high)))
