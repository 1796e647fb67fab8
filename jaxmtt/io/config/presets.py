"""The models that a config can name."""

from __future__ import annotations

import functools
import inspect
import typing
from collections.abc import Callable
from typing import Any

import pydantic

from jaxmtt import models

# Each is `preset(data, *, structural options, **priors)`. The options become the keys of [model].
PRESETS: dict[str, Callable[..., models.Model]] = {
    "home_range": models.home_range,
    "animals": models.animals,
    "tracking": models.tracking,
    "linking": models.linking,
    "diffusion": models.diffusion,
    "radar": models.radar,
    "bearings": models.bearings,
}


@functools.cache
def options_of(preset: Callable[..., models.Model]) -> type[pydantic.BaseModel]:
    """A validator for the preset's keyword-only arguments."""
    hints = typing.get_type_hints(preset)
    fields: dict[str, Any] = {
        name: (hints.get(name, Any), ... if argument.default is argument.empty else None)
        for name, argument in inspect.signature(preset).parameters.items()
        if argument.kind is argument.KEYWORD_ONLY
    }
    settings = pydantic.ConfigDict(
        extra="forbid", arbitrary_types_allowed=True, allow_inf_nan=False
    )
    return pydantic.create_model("Options", __config__=settings, **fields)
