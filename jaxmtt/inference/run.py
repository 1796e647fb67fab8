"""A run of chains in progress: its states and the draws so far, as NumPy arrays."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmtt.inference.settings import Settings
from jaxmtt.models.checks import Draws

_KEPT_ASSOCIATIONS = 1200
_FEWEST_KEPT_PER_CHAIN = 4


class Round(NamedTuple):
    """Consecutive draws, `[chain, draw, ...]`, and the states after them.

    `check` is the log prior and the log posterior of the last state, by which a resumed run
    recognises its model.
    """

    state: Any
    posterior: dict[str, Any]
    sample_stats: dict[str, Any]
    associations: Any
    latents: dict[str, Any]
    check: Any


@dataclasses.dataclass(frozen=True, eq=False)
class Run:
    """Immutable, so an interrupt never leaves it half updated. Use `dataclasses.replace`.

    Attributes:
        keys: `[chain, ...]` each chain's key data.
        states: the kernel's states, with a leading axis over chains.
        shared: the arrays that the sampler gives to every chain, if any.
        num_done: the draws that each chain has made, warm-up included.
        rounds: `[chain, draw, ...]` arrays by name, for consecutive stretches of draws, warm-up
            included. Names start with "posterior/" or "sample_stats/".
        associations: `[chain, M]` by draw: every `stride`-th one after warm-up.
        latents: for the same draws, `[chain, M]` by name.
        check: `Round.check` of `states`.
        next_look: the number of draws after warm-up at which to ask next whether to stop.
        clutter: `[M]` the detections that a stored run of version 0.1 holds as clutter, if any.
        corrections: arrays by name that say what the link sampler's draws are conditioned on.
    """

    settings: Settings
    keys: np.ndarray
    states: Any
    shared: Any = None
    num_done: int = 0
    rounds: tuple[dict[str, np.ndarray], ...] = ()
    associations: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)
    latents: dict[int, dict[str, np.ndarray]] = dataclasses.field(default_factory=dict)
    stride: int = 1
    check: Any = None
    next_look: int = 0
    clutter: Any = None
    corrections: Any = None

    def extended(self, new: Round, max_labels: float) -> Run:
        """The run with the round `new`, thinned to store about `max_labels` labels at most."""
        named = {f"posterior/{name}": x for name, x in new.posterior.items()}
        named |= {f"sample_stats/{name}": x for name, x in new.sample_stats.items()}
        num_chains, length, size = new.associations.shape
        warmup, done = self.settings.num_warmup, self.num_done + length
        in_all = min(_KEPT_ASSOCIATIONS, max_labels / size)
        most, stride = max(in_all // num_chains, _FEWEST_KEPT_PER_CHAIN), self.stride
        while done - warmup > most * stride:
            stride *= 2

        def kept(old: Mapping[int, Any], fresh: Any) -> dict[int, Any]:
            return {
                draw: old[draw] if draw in old else _draw_of(fresh, draw - self.num_done)
                for draw in (*old, *range(self.num_done, done))
                if draw >= warmup and (draw - warmup) % stride == 0
            }

        return dataclasses.replace(
            self,
            states=new.state,
            num_done=done,
            rounds=(*self.rounds, named),
            associations=kept(self.associations, new.associations),
            latents=kept(self.latents, new.latents) if new.latents else {},
            stride=stride,
            check=new.check,
        )

    def draws(self, group: str, window: slice) -> dict[str, np.ndarray]:
        """The "posterior" or the "sample_stats" in a `window` of draws, `[chain, draw, ...]`."""
        names = [name for name in self.rounds[0] if name.startswith(f"{group}/")]
        whole = {name: np.concatenate([part[name] for part in self.rounds], 1) for name in names}
        return {name.partition("/")[2]: x[:, window] for name, x in whole.items()}

    def window(self, num_draws: int | None) -> slice:
        """The draws to report, of the `num_draws` asked for. An open-ended run counts at least its
        first quarter as warm-up, since it is long only when the chains were slow to agree."""
        warmup = self.settings.num_warmup
        if num_draws is not None:
            return slice(warmup, min(warmup + num_draws, self.num_done))
        return slice(max(warmup, self.num_done // 4), self.num_done)

    def kept(self, window: slice) -> list[int]:
        """The draws in `window` whose associations are stored."""
        return [draw for draw in self.associations if window.start <= draw < window.stop]

    def stored(self, window: slice) -> Draws:
        """The posterior in `window`, with the associations and latents stored there. No prior."""
        kept = self.kept(window)
        labels = np.stack([self.associations[draw] for draw in kept], axis=1)
        latents = {}
        if all(draw in self.latents for draw in kept):  # Early checkpoints hold no lifetimes.
            latents = jax.tree.map(lambda *x: np.stack(x, 1), *(self.latents[d] for d in kept))
        indices = np.array(kept) - window.start
        return Draws(self.draws("posterior", window), {}, labels, indices, latents)

    def flatten(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Arrays and plain values for a checkpoint."""
        arrays = _by_path("state", self.states) | _by_path("shared", self.shared)
        for group in ("posterior", "sample_stats"):
            arrays |= {f"{group}/{name}": x for name, x in self.draws(group, slice(None)).items()}
        arrays |= {"keys": self.keys, "check": self.check}
        arrays["associations"] = np.array(list(self.associations.values()), np.int32)
        for name in next(iter(self.latents.values()), ()):
            arrays[f"latents/{name}"] = np.array([each[name] for each in self.latents.values()])
        if self.clutter is not None:
            arrays["clutter"] = self.clutter
        arrays |= {f"corrections/{name}": x for name, x in (self.corrections or {}).items()}
        plain = "num_done", "stride", "next_look"
        return arrays, {name: getattr(self, name) for name in plain} | {
            "settings": dataclasses.asdict(self.settings),
            "association_draws": list(self.associations),
            "latent_draws": list(self.latents),
        }

    @classmethod
    def unflatten(
        cls, arrays: dict[str, np.ndarray], meta: dict[str, Any], states: Any, shared: Any
    ) -> Run | None:
        """The run that `flatten` stored, or `None` unless it is like `states` and `shared`."""
        like = _by_path("state", states) | _by_path("shared", shared)
        stored = {name: x for name, x in arrays.items() if name.startswith(("state", "shared"))}
        same_precision = arrays["check"].dtype == jax.dtypes.canonicalize_dtype(float)
        if _kinds(stored) != _kinds(like) or not same_precision:
            return None
        states, shared = jax.tree.unflatten(
            jax.tree.structure((states, shared)), map(stored.get, like)
        )
        latents, corrections = (
            {n.removeprefix(prefix): x for n, x in arrays.items() if n.startswith(prefix)}
            for prefix in ("latents/", "corrections/")
        )
        return cls(
            Settings(**meta["settings"]),
            arrays["keys"],
            states,
            shared,
            meta["num_done"],
            ({n: x for n, x in arrays.items() if n.startswith(("posterior/", "sample_stats/"))},),
            dict(zip(meta["association_draws"], arrays["associations"], strict=True)),
            {
                draw: {name: x[index] for name, x in latents.items()}
                for index, draw in enumerate(meta.get("latent_draws", ()))
            },
            meta["stride"],
            arrays["check"],
            meta["next_look"],
            arrays.get("clutter"),
            corrections or None,
        )


def _draw_of(arrays: Any, index: int) -> Any:
    """A copy, since a view would keep the whole round in memory."""
    return jax.tree.map(lambda x: x[:, index].copy(), arrays)


def _by_path(prefix: str, tree: Any) -> dict[str, Any]:
    return {prefix + jax.tree_util.keystr(path): x for path, x in jax.tree.leaves_with_path(tree)}


def _kinds(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """What must not change within a run. Shapes may, but for those of the parameters."""
    kinds = {}
    for name, x in arrays.items():
        dtype = x.dtype if hasattr(x, "dtype") else np.result_type(x)
        shape = np.shape(x) if name.startswith("state.position") else np.ndim(x)
        kinds[name] = shape, jax.dtypes.canonicalize_dtype(dtype)
    return kinds
