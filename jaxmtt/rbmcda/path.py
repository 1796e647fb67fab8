"""Associations, with the latent variables that travel beside them.

A path and a kernel's state hold all latents in one field, so that they unpack alike whatever the
model. The field is named for its first use, `lifetimes`: it is `None`, or the lifetimes when those
are all there is, or else a dict. Read it through `latents`, which is always a dict.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from jax import Array

# The latent variable that the filter itself draws, for an association prior with a `lifetime`.
LIFETIMES = "lifetimes"


class Path(NamedTuple):
    """`[..., M]` associations, and lifetimes if the association prior draws them.

    Use `latents` and `with_latents` for a model that has other latent variables.
    """

    associations: Array
    lifetimes: Any = None

    @property
    def latents(self) -> dict[str, Array]:
        """`[..., M]` values of every latent variable by name, "lifetimes" included."""
        return unpack_latents(self.lifetimes)

    def with_latents(self, **values: Array) -> Path:
        """The same path with new `[..., M]` values for the latent variables that are named."""
        return Path(self.associations, pack_latents(self.latents | values))


def merged(old: Path, new: Path) -> Path:
    """`new`, with the latent variables of `old` that it lacks."""
    return new.with_latents(**old.latents | new.latents)


def pack_latents(latents: Mapping[str, Array]) -> Any:
    """The field that holds these latent variables."""
    return latents.get(LIFETIMES) if set(latents) <= {LIFETIMES} else dict(latents)


def unpack_latents(field: Any) -> dict[str, Array]:
    """The latent variables in that field, by name."""
    if field is None:
        return {}
    return dict(field) if isinstance(field, dict) else {LIFETIMES: field}
