"""Priors as a config writes them: a value, or a table such as `{distribution = "beta", ...}`."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.io.config.problems import located, unknown
from jaxmtt.models import priors
from jaxmtt.models.priors import Prior

DISTRIBUTIONS: dict[str, Any] = {
    "beta": priors.Beta,
    "gamma": priors.Gamma,
    "half_normal": priors.HalfNormal,
    "log_normal": priors.LogNormal,
    "normal": priors.Normal,
    "uniform": priors.Uniform,
}
# These arguments are pure numbers; all others have the parameter's unit.
_PURE = ("shape", "log_std", "a", "b")

# (quantity, whether it has the parameter's unit) -> number
Convert = Callable[[float | str, bool], float]


def check_entry(entry: Any) -> None:
    """Refuse what is wrong with an entry whatever the data's units."""
    if not isinstance(entry, dict):
        _numbers(entry, lambda _: 0.0)
        return
    fields = {field.name: field for field in dataclasses.fields(_distribution(entry))}
    for key, value in _arguments(entry).items():
        if key not in fields:
            raise unknown("key", key, fields)
        with located(key):
            _numbers(value, lambda _: 0.0)
    for key, field in fields.items():
        if key not in entry and field.default is dataclasses.MISSING:
            raise InputError(f"the distribution {entry['distribution']!r} needs {key}")


def read_entry(entry: Any, convert: Convert) -> Any:
    """The `Prior` or the fixed value, in the model's units."""
    if not isinstance(entry, dict):
        return _numbers(entry, lambda quantity: convert(quantity, True))
    arguments = {
        key: _numbers(value, lambda quantity, key=key: convert(quantity, key not in _PURE))  # type: ignore[misc]
        for key, value in _arguments(entry).items()
    }
    if len({np.shape(value) for value in arguments.values()} - {()}) > 1:
        raise InputError("its lists differ in length")
    return _distribution(entry)(**arguments)


def write_entry(prior: Any, unit: str) -> Any:
    """The inverse of `read_entry`, for a prior or a value that is in `unit`."""

    def written(value: Any, unit: str) -> Any:
        if np.ndim(value):
            return [written(item, unit) for item in value]
        number = float(str(np.asarray(value)))  # the shortest text that gives a float32 back
        return f"{number!r} {unit}" if unit else number

    if not isinstance(prior, Prior):
        return written(prior, unit)
    names = {kind: name for name, kind in DISTRIBUTIONS.items()}
    if type(prior) not in names:
        raise InputError(f"a config cannot hold a prior of class {type(prior).__name__}")
    arguments = {key: value for key, value in vars(prior).items() if value is not None}
    return {"distribution": names[type(prior)]} | {
        key: written(value, "" if key in _PURE else unit) for key, value in arguments.items()
    }


def as_typed(entry: Any) -> str:
    """An entry on one line, such as "log_normal: median 6 km, log_std 0.4"."""
    if not isinstance(entry, dict):
        return str(entry)
    arguments = ", ".join(f"{key} {value}" for key, value in _arguments(entry).items())
    return f"{entry['distribution']}: {arguments}"


def check_range(name: str, given: Any, default: Any) -> None:
    """Refuse a value or a prior that reaches where the parameter has no meaning."""
    if isinstance(default, priors.Beta) or name.endswith("probability"):
        low, high, words = 0.0, 1.0, "lie between 0 and 1"
    elif isinstance(default, priors.PositivePrior) or name == "timeout":
        low, high, words = 0.0, math.inf, "not be negative"
    else:
        return
    least, most = _support(given)
    if np.any(least < low) or np.any(most > high):
        advice = "; choose a distribution that keeps to that" * isinstance(given, Prior)
        raise InputError(f"it must {words}{advice}")


def _support(given: Any) -> tuple[Any, Any]:
    if isinstance(given, priors.IntervalPrior):
        return given.low, given.high
    if isinstance(given, Prior):
        return 0.0 if isinstance(given, priors.PositivePrior) else -math.inf, math.inf
    return given, given


def _distribution(entry: dict[str, Any]) -> Any:
    if "distribution" not in entry:
        raise InputError(f"distribution must be given; choose from {', '.join(DISTRIBUTIONS)}")
    letters = re.sub(r"[-_ ]", "", str(entry["distribution"]).lower())
    for name, kind in DISTRIBUTIONS.items():
        if letters == name.replace("_", ""):
            return kind
    raise unknown("distribution", entry["distribution"], DISTRIBUTIONS)


def _arguments(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if key != "distribution"}


def _numbers(value: Any, convert: Callable[[float | str], float]) -> Any:
    """A number, or an array for nested lists."""
    if isinstance(value, list | tuple) and value:
        items = [_numbers(item, convert) for item in value]
        if len({np.shape(item) for item in items}) > 1:
            raise InputError("its lists differ in length")
        return np.array(items)
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise InputError(f'{value!r} is not a number, a quantity such as "100 m", or a list')
    if not math.isfinite(number := convert(value)):
        raise InputError(f"{value!r} is not a finite number")
    return number
