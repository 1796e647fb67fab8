"""Independent axes of one shape, filtered by one piece of code.

Structural zeros make each axis of a `Matrix` cost what a filter of its own would, to run and also
to compile. Mapped over a traced `Axis`, the code for all of them is compiled once.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmtt.gaussian.kalman import Gaussian, Observation, Transition
from jaxmtt.gaussian.matrix import Entry, Matrix, Vector, is_constant


class Axis(NamedTuple):
    """Takes the axis numbered `index` out of values for the whole state.

    Attributes:
        states, coordinates: `[axes, size]` each axis's components of the state and of a detection.
    """

    states: np.ndarray
    coordinates: np.ndarray
    index: Any = 0

    @classmethod
    def first(cls, pattern: np.ndarray, sees: np.ndarray) -> Axis:
        """From the patterns of the covariance and of H. Axes that are not alike count as one."""
        members = np.unique(pattern, axis=0)[::-1]
        sees = members @ sees.T
        is_alike = not np.ptp(members.sum(axis=1)) and not np.ptp(sees.sum(axis=1))
        if not is_alike or (sees.sum(axis=0) != 1).any():
            members, sees = np.ones_like(members[:1]), np.ones_like(sees[:1])
        return cls(*(np.nonzero(x)[1].reshape(len(x), -1) for x in (members, sees)))

    def map(self, function: Callable[..., Any], *by_axis: Any) -> Any:
        """`function(axis, *by_axis)`, over a leading axis of its arguments and its results."""
        indices = jnp.arange(len(self.states), dtype=jnp.int32)
        return jax.vmap(lambda i, *rest: function(self._replace(index=i), *rest))(indices, *by_axis)

    def pattern(self, whole: np.ndarray) -> np.ndarray:
        return np.any([whole[np.ix_(own, own)] for own in self.states], axis=0)

    def belief(self, whole: Gaussian) -> Gaussian:
        return Gaussian(self._vector(whole.mean, self.states), self._matrix(whole.cov, self.states))

    def transition(self, whole: Transition) -> Transition:
        F, Q = (self._matrix(x, self.states) for x in whole[:2])
        return Transition(F, Q, whole.offset and self._vector(whole.offset, self.states))

    def observation(self, whole: Observation) -> Observation:
        rows = self.coordinates
        y, observed = (None if x is None else self._vector(x, rows) for x in whole[::3])
        H, R = self._matrix(whole.H, rows, self.states), self._matrix(whole.R, rows)
        return Observation(y or (), H, R, observed)

    def _vector(self, whole: Any, rows: np.ndarray) -> Vector:
        return tuple(self._pick([whole[i] for i in each]) for each in rows.T.tolist())

    def _matrix(self, whole: Matrix, rows: np.ndarray, columns: np.ndarray | None = None) -> Matrix:
        is_symmetric = whole.symmetric and columns is None
        columns = rows if columns is None else columns
        table = [
            [
                self._pick([whole[at] for at in zip(row, column, strict=True)])
                for column in columns.T[: i + 1 if is_symmetric else None]
            ]
            for i, row in enumerate(rows.T)
        ]
        return Matrix(table, is_symmetric)

    def _pick(self, entries: Sequence[Entry]) -> Entry:
        first = found = entries[0]
        for index, entry in enumerate(entries):
            is_same = entry is first or (
                is_constant(entry) and is_constant(first) and entry == first
            )
            found = found if is_same else jnp.where(self.index == index, entry, found)
        return found
