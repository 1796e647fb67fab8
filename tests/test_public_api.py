"""Released names and arguments keep working. `python -m tests.test_public_api` pins new ones."""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import pytest

import jaxmtt
from jaxmtt import cli
from jaxmtt.io.config.presets import PRESETS
from jaxmtt.io.config.priors import DISTRIBUTIONS
from jaxmtt.io.config.schema import ExperimentOptions, SamplerOptions
from jaxmtt.io.tables.options import TableOptions

PINS = Path(__file__).parent / "stored/api.json"
MODULES = ("", ".models", ".mcmc", ".samplers", ".gaussian", ".metrics", ".report", ".numpyro")
# Users read these, though they never build them.
RETURNED = {
    "analysis.results": ["Tracks"],
    "inference.optimize": ["Optimum"],
    "io.config.schema": ["SamplerOptions"],
    "models.simulation": ["Simulation", "Truth"],
    "rbmcda.filter": ["FilterResult"],
    "rbmcda.online": ["LiveTracks", "OnlineFilter", "OnlineInfo"],
    "workflow.fit": ["Summary"],
}


def arguments(function):
    """As in a signature: "0:name" takes a position, and "name=" has a default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        f"{i}:" * (p.kind is p.POSITIONAL_OR_KEYWORD)
        + ("*=" if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) else p.name)
        + "=" * (p.default is not p.empty)
        for i, p in enumerate(parameters)
    ]


def members(name, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("jaxmtt")]
    for member in {m for base in own for m in vars(base) if not m.startswith(("_", "model_"))}:
        value = getattr(kind, member)
        yield f"{name}.{member}", arguments(value) if inspect.isroutine(value) else []


def surface():
    found = {}
    for suffix in MODULES:
        module = importlib.import_module(f"jaxmtt{suffix}")
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            is_called = inspect.isroutine(value) or inspect.isclass(value)
            found[path] = arguments(value) if is_called else []
            if inspect.isclass(value):
                found.update(members(path, value))
    for path, names in RETURNED.items():
        for name in names:
            found.update(members(name, getattr(importlib.import_module(f"jaxmtt.{path}"), name)))
    commands = {name: cli.main.get_command(None, name) for name in cli.COMMANDS}
    for name, command in (commands | {"main": cli.main}).items():
        flags = [(p, flag) for p in command.params for flag in (*p.opts, *p.secondary_opts)]
        found[f"command {name}"] = [flag + "=" * (not p.required) for p, flag in flags]
    tables = {"data": TableOptions, "sampler": SamplerOptions, "experiment": ExperimentOptions}
    for name, table in tables.items():
        found[f"config {name}"] = [f"{key}=" for key in table.model_fields]
    for name, distribution in DISTRIBUTIONS.items():
        found[f"config {name}"] = [f"{field.name}=" for field in dataclasses.fields(distribution)]
    for name, preset in PRESETS.items():
        values = [[1.0, 2.0], [3.0, 5.0], [4.0, 4.0]]
        options = {"max_range": 10.0} if name == "bearings" else {}
        table = [0.0, 1.0, 2.0], [row[:1] if options else row for row in values]
        model = preset(jaxmtt.Detections.from_arrays(*table), **options)
        found[f"config {name}"] = [f"{parameter}=" for parameter in model.priors]
    return found


def breaks(pinned, found):
    """What a program written against `pinned` could trip over."""
    problems = [f"{name} is gone" for name in pinned if name not in found]
    for name in pinned.keys() & found.keys():
        old, new = pinned[name], found[name]
        problems += [f"{name} lost {x}" for x in old if x not in new and f"{x}=" not in new]
        problems += [f"{name} now needs {x}" for x in new if x not in old and x[-1] != "="]
    return problems


def pinned():
    return {name: text.split() for name, text in json.loads(PINS.read_text()).items()}


def test_what_was_released_still_works_and_what_is_new_is_pinned():
    found = surface()
    assert breaks(pinned(), found) == []
    assert {name: set(x) for name, x in found.items()} == {n: set(x) for n, x in pinned().items()}


@pytest.mark.parametrize(
    ("changed", "is_break"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, False),
        (lambda a=0, b=1, *, c=2: 0, False),
        (lambda a, b, *, c=2: 0, True),
        (lambda a, z=0, b=1, *, c=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
        (lambda a, b=1: 0, True),
    ],
)
def test_breaking_changes_are_told_from_additions(changed, is_break):
    before = {"f": arguments(lambda a, b=1, *, c=2: 0)}
    assert bool(breaks(before, {"f": arguments(changed)})) == is_break


if __name__ == "__main__":
    found = surface()
    if PINS.exists() and (problems := breaks(pinned(), found)):
        raise SystemExit("\n".join(problems))
    PINS.write_text(json.dumps({n: " ".join(found[n]) for n in sorted(found)}, indent=1) + "\n")
