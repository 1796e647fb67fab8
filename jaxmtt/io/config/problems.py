"""One-line errors that name a config's key."""

from __future__ import annotations

import contextlib
import difflib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

import pydantic

from jaxmtt.errors import InputError

Table = TypeVar("Table", bound=pydantic.BaseModel)


@contextlib.contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def unknown(kind: str, name: Any, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`."""
    known = list(known)
    close = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.7)
    hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"
    return InputError(f"unknown {kind} {name!r}; {hint}")


def validate(schema: type[Table], given: Mapping[str, Any], also: Iterable[str] = ()) -> Table:
    """`given` as a `schema`. `also` lists valid keys that were taken out beforehand."""
    for key in given:
        if key not in schema.model_fields:
            raise unknown("key", key, [*also, *schema.model_fields])
    try:
        return schema.model_validate(given)
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
        key, message = str(problem["loc"][0]), problem["msg"].removeprefix("Value error, ")
        if key not in given:
            raise InputError(f"{key} must be given") from None
        raise InputError(f"{key} = {given[key]!r}: {message[0].lower()}{message[1:]}") from None
