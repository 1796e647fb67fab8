"""Small matrices whose algebra is unrolled at trace time.

An entry is a JAX scalar or a Python number. Python numbers are structure: they are static under
JAX transformations, and products with 0 and 1 are never emitted. Independent axes therefore cost
what separate small filters would. A vector is a plain tuple of entries.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

Entry = Any
Vector = tuple[Entry, ...]

# Above this many multiplications, one dense product compiles and runs faster than unrolled ones.
_MOST_UNROLLED = 600


def is_constant(a: Entry) -> bool:
    return isinstance(a, int | float)


def is_zero(a: Entry) -> bool:
    return is_constant(a) and a == 0


def add(a: Entry, b: Entry) -> Entry:
    return b if is_zero(a) else a if is_zero(b) else a + b


def subtract(a: Entry, b: Entry) -> Entry:
    return a if is_zero(b) else -b if is_zero(a) else a - b


def multiply(a: Entry, b: Entry) -> Entry:
    if is_zero(a) or is_zero(b):
        return 0.0
    return b if is_constant(a) and a == 1 else a if is_constant(b) and b == 1 else a * b


def dot(a: Iterable[Entry], b: Iterable[Entry]) -> Entry:
    return functools.reduce(add, map(multiply, a, b), 0.0)


def vector(values: Any) -> Vector:
    """The entries of a list or an array. NumPy values become structure."""
    if isinstance(values, np.ndarray):
        return tuple(values.astype(float).tolist())
    return tuple(float(a) if isinstance(a, np.number | int) else a for a in values)


def to_array(entries: Iterable[Entry]) -> jax.Array:
    return jnp.stack([jnp.asarray(a, float) for a in entries])


@jax.tree_util.register_pytree_node_class
class Matrix:
    """A matrix from nested lists or an array. A symmetric one is read from its lower triangle."""

    def __init__(self, rows: Any, symmetric: bool = False) -> None:
        table = rows.rows if isinstance(rows, Matrix) else [vector(row) for row in rows]
        if symmetric:
            size = range(len(table))
            table = [tuple(table[max(i, j)][min(i, j)] for j in size) for i in size]
        self.rows: tuple[Vector, ...] = tuple(table)
        self.symmetric = symmetric

    @classmethod
    def diagonal(cls, entries: Any) -> Matrix:
        entries = vector(entries)
        return cls([[0.0] * i + [a] for i, a in enumerate(entries)], symmetric=True)

    @classmethod
    def identity(cls, size: int) -> Matrix:
        return cls.diagonal([1.0] * size)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.rows[0])

    @property
    def pattern(self) -> np.ndarray:
        """True where an entry is not a structural zero."""
        return np.array([[not is_zero(a) for a in row] for row in self.rows])

    @property
    def T(self) -> Matrix:
        return self if self.symmetric else Matrix(zip(*self.rows, strict=True))

    def __getitem__(self, index: tuple[int, int]) -> Entry:
        return self.rows[index[0]][index[1]]

    def __add__(self, other: Matrix) -> Matrix:
        return self._combine(add, other)

    def __sub__(self, other: Matrix) -> Matrix:
        return self._combine(subtract, other)

    def __matmul__(self, other: Matrix) -> Matrix:
        return self._product(other, symmetric=False)

    def scale(self, factor: Entry) -> Matrix:
        return self._combine(lambda a, _: multiply(a, factor), self)

    def apply(self, x: Sequence[Entry]) -> Vector:
        """A x."""
        return tuple(dot(row, x) for row in self.rows)

    def transform(self, covariance: Matrix) -> Matrix:
        """A P Aᵀ."""
        return (self @ covariance)._product(self.T, symmetric=True)

    def for_axes(self, num_axes: int) -> Matrix:
        """A ⊗ I: this matrix on each axis, for states ordered as x, y, ..., vx, vy, ..."""
        axes = range(num_axes)
        rows = [
            [a if i == j else 0.0 for a in row for j in axes] for row in self.rows for i in axes
        ]
        return Matrix(rows, self.symmetric)

    def with_pattern(self, pattern: np.ndarray) -> Matrix:
        """The same values with arrays exactly where `pattern` is true, as a loop's carry needs."""
        if (self.pattern & ~pattern).any():
            raise ValueError("a matrix's zeros must be in the same places at every step")
        rows = [[jnp.asarray(a, float) for a in row] for row in self._stored(self.symmetric)]
        return Matrix(rows, self.symmetric).masked(pattern)

    def masked(self, pattern: np.ndarray) -> Matrix:
        """Structural zeros wherever `pattern` is false."""
        return self._combine(lambda a, kept: a if kept else 0.0, Matrix(pattern, self.symmetric))

    def to_array(self) -> jax.Array:
        return jnp.stack([to_array(row) for row in self.rows])

    def _combine(self, operation: Any, other: Matrix) -> Matrix:
        symmetric = self.symmetric and other.symmetric
        pairs = zip(self._stored(symmetric), other.rows, strict=True)
        return Matrix([list(map(operation, a, b)) for a, b in pairs], symmetric)

    def _product(self, other: Matrix, symmetric: bool) -> Matrix:
        counts = self.pattern.astype(int) @ other.pattern.astype(int)
        if counts.sum() > _MOST_UNROLLED:
            dense = jnp.matmul(self.to_array(), other.to_array(), precision="highest")
            return Matrix(dense, symmetric).masked(counts)
        columns = other.T.rows
        rows = [
            [dot(row, column) for column in (columns[: i + 1] if symmetric else columns)]
            for i, row in enumerate(self.rows)
        ]
        return Matrix(rows, symmetric)

    def _stored(self, symmetric: bool) -> Sequence[Vector]:
        return [row[: i + 1] for i, row in enumerate(self.rows)] if symmetric else self.rows

    def tree_flatten(self) -> tuple[list[Entry], Any]:
        if "_flat" in self.__dict__:
            return self._flat
        rows = self._stored(self.symmetric)
        structure = tuple(tuple(a if is_constant(a) else None for a in row) for row in rows)
        return [a for row in rows for a in row if not is_constant(a)], (structure, self.symmetric)

    @classmethod
    def tree_unflatten(cls, aux: Any, leaves: Any) -> Matrix:
        remaining = iter(leaves)
        matrix = cls([[next(remaining) if a is None else a for a in row] for row in aux[0]], aux[1])
        # JAX passes integers as placeholder leaves, which must not turn into structure.
        matrix._flat = (list(leaves), aux)
        return matrix

    _flat: tuple[list[Entry], Any]


def ldl(matrix: Matrix) -> tuple[Matrix, Vector]:
    """Unit lower-triangular L and diagonal d with L diag(d) Lᵀ = `matrix`."""
    size = matrix.shape[0]
    lower: list[list[Entry]] = np.eye(size).tolist()
    scaled: list[list[Entry]] = [[] for _ in range(size)]
    pivots = []
    for j in range(size):
        pivots.append(subtract(matrix[j, j], dot(scaled[j], lower[j])))
        for i in range(j + 1, size):
            scaled[i].append(subtract(matrix[i, j], dot(scaled[i], lower[j])))
            lower[i][j] = 0.0 if is_zero(scaled[i][j]) else scaled[i][j] / pivots[j]
    return Matrix(lower), tuple(pivots)


def solve_lower(lower: Matrix, b: Sequence[Entry]) -> Vector:
    """L⁻¹ b for a unit lower-triangular L."""
    x: list[Entry] = []
    for row, entry in zip(lower.rows, b, strict=True):
        x.append(subtract(entry, dot(x, row)))
    return tuple(x)


def solve(matrix: Matrix, right: Matrix) -> Matrix:
    """P⁻¹ B for a positive definite P."""
    lower, pivots = ldl(matrix)
    flipped = Matrix([row[::-1] for row in lower.T.rows[::-1]])
    inverse = [1.0 / pivot for pivot in pivots]
    halves = [tuple(map(multiply, solve_lower(lower, b), inverse)) for b in right.T.rows]
    return Matrix([solve_lower(flipped, half[::-1])[::-1] for half in halves]).T


def log_product(values: Sequence[Entry]) -> Entry:
    """The log of a product, one `log` to a pair: longer products could overflow float32."""
    pairs = [functools.reduce(multiply, values[i : i + 2]) for i in range(0, len(values), 2)]
    return functools.reduce(add, map(jnp.log, pairs))
