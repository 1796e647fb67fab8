"""A run of chains in progress: its states and the draws so far, as NumPy arrays."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxmtt.inference.programs import Round
from jaxmtt.inference.settings import Settings

_KEPT_ASSOCIATIONS = 1200
_FEWEST_KEPT_PER_CHAIN = 4
_SCREENED_DRAWS = 100


@dataclasses.dataclass(frozen=True, eq=False)
class Run:
    """Immutable, so an interrupt never leaves it half updated.

    Attributes:
        keys: `[chain, ...]` each chain's key data.
        states: each chain's kernel state.
        rounds: `[chain, draw, ...]` arrays by name, for consecutive stretches of draws, warm-up
            included. Names start with "posterior/" or "sample_stats/".
        associations: `[chain, M]` by draw: every `stride`-th one after warm-up, and some of
            warm-up while `screening`.
        check: `Round.check` of `states`.
        next_look: the number of draws after warm-up at which to test convergence next.
        clutter: `[M]` the detections that are held as clutter, if the run holds any.
        screening: whether those are still to be found.
    """

    settings: Settings
    keys: np.ndarray
    states: Any
    num_done: int = 0
    rounds: tuple[dict[str, np.ndarray], ...] = ()
    associations: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)
    stride: int = 1
    check: Any = None
    next_look: int = 0
    clutter: Any = None
    screening: bool = False

    def extended(self, new: Round) -> Run:
        """The run with one more round."""
        named = {f"posterior/{name}": x for name, x in new.posterior.items()}
        named |= {f"sample_stats/{name}": x for name, x in new.sample_stats.items()}
        warmup, done = self.settings.num_warmup, self.num_done + new.associations.shape[1]
        most = max(_KEPT_ASSOCIATIONS // self.settings.num_chains, _FEWEST_KEPT_PER_CHAIN)
        stride = self.stride
        while done - warmup > most * stride:
            stride *= 2
        fresh = dict(enumerate(new.associations.swapaxes(0, 1), self.num_done))
        watched = range(warmup // 3, warmup * self.screening, 1 + warmup // _SCREENED_DRAWS)
        kept = {
            draw: labels.copy() if draw in fresh else labels
            for draw, labels in (self.associations | fresh).items()
            if draw in watched or (draw >= warmup and (draw - warmup) % stride == 0)
        }
        changes: dict[str, Any] = {
            "rounds": (*self.rounds, named),
            "associations": kept,
            "stride": stride,
        }
        return dataclasses.replace(
            self, states=new.state, check=new.check, num_done=done, **changes
        )

    def holding(self, clutter: np.ndarray) -> Run:
        """The run with these detections held as clutter, which ends its screening.

        A track is cut wherever it loses a detection, since the gap might be too long for it.
        """
        labels = np.array(self.states.associations)
        for chain in labels:
            starts: dict[int, int] = {}
            for row in np.flatnonzero(chain >= 0).tolist():
                if clutter[row]:
                    starts.pop(chain[row], None)
                chain[row] = -1 if clutter[row] else starts.setdefault(chain[row], row)
        states = self.states._replace(associations=labels)
        if self.settings.sampler == "pmmh":
            states = states._replace(log_likelihood=np.full_like(states.log_likelihood, -np.inf))
        return dataclasses.replace(
            self, states=states, associations={}, clutter=self.clutter | clutter, screening=False
        )

    def draws(self, group: str, window: slice) -> dict[str, np.ndarray]:
        """The "posterior" or the "sample_stats" in a window of draws."""
        return {
            name.partition("/")[2]: np.concatenate([part[name] for part in self.rounds], 1)[
                :, window
            ]
            for name in self.rounds[0]
            if name.startswith(f"{group}/")
        }

    def window(self, num_draws: int | None) -> slice:
        """The draws to report. An open-ended run counts at least its first quarter as warm-up,
        since it is long only when the chains were slow to agree."""
        warmup = self.settings.num_warmup
        if num_draws is not None:
            return slice(warmup, min(warmup + num_draws, self.num_done))
        return slice(max(warmup, self.num_done // 4), self.num_done)

    def flatten(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Arrays and plain values for a checkpoint."""
        arrays = {
            f"state{jax.tree_util.keystr(path)}": x
            for path, x in jax.tree.leaves_with_path(self.states)
        }
        for group in ("posterior", "sample_stats"):
            arrays |= {f"{group}/{name}": x for name, x in self.draws(group, slice(None)).items()}
        arrays |= {"keys": self.keys, "check": self.check}
        arrays["associations"] = np.array(list(self.associations.values()), np.int32)
        if self.clutter is not None:
            arrays["clutter"] = self.clutter
        meta = {name: getattr(self, name) for name in ("num_done", "stride", "next_look")}
        meta["screening"] = self.screening
        return arrays, meta | {
            "settings": dataclasses.asdict(self.settings),
            "association_draws": list(self.associations),
        }

    @classmethod
    def unflatten(
        cls, arrays: dict[str, np.ndarray], meta: dict[str, Any], like: Any
    ) -> Run | None:
        """The run in a checkpoint, or `None` if its states are not shaped `like` one state."""
        shapes = {
            f"state{jax.tree_util.keystr(path)}": x for path, x in jax.tree.leaves_with_path(like)
        }
        stored = {name: x for name, x in arrays.items() if name.startswith("state")}
        if {n: (x.shape[1:], x.dtype) for n, x in stored.items()} != {
            n: (x.shape, x.dtype) for n, x in shapes.items()
        }:
            return None
        return cls(
            Settings(**meta["settings"]),
            arrays["keys"],
            jax.tree.unflatten(jax.tree.structure(like), [stored[name] for name in shapes]),
            meta["num_done"],
            ({n: x for n, x in arrays.items() if n.startswith(("posterior/", "sample_stats/"))},),
            dict(zip(meta["association_draws"], arrays["associations"], strict=True)),
            meta["stride"],
            arrays["check"],
            meta["next_look"],
            arrays.get("clutter"),
            meta.get("screening", False),
        )
