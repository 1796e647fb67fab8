"""Unrolled algebra against NumPy. Entries are Python numbers, so that nothing is compiled."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxmtt.gaussian.matrix import Matrix, ldl, log_product, solve

seeded = settings(derandomize=True, deadline=None, max_examples=40)
seeds, sizes = st.integers(0, 2**32 - 1), st.integers(1, 5)


def sparse(rng, *shape):
    """A random matrix with zeros and ones, which the algebra treats as structure."""
    return np.choose(rng.choice([0, 1, 2, 2], shape), [0.0, 1.0, rng.normal(size=shape)])


def definite(rng, size):
    root = sparse(rng, size, size)
    return root @ root.T + np.eye(size)


def assert_equals(matrix, expected):
    np.testing.assert_allclose(np.array(matrix.rows, float), expected, atol=1e-10)


@seeded
@given(seeds, sizes, sizes, sizes)
def test_arithmetic(seed, rows, inner, columns):
    rng = np.random.default_rng(seed)
    A, B, C = sparse(rng, rows, inner), sparse(rng, rows, inner), sparse(rng, inner, columns)
    P = definite(rng, inner)
    symmetric = Matrix(P, symmetric=True)
    assert_equals(Matrix(A) + Matrix(B), A + B)
    assert_equals(Matrix(A) - Matrix(B).scale(2.5), A - 2.5 * B)
    assert_equals((Matrix(A) @ Matrix(C)).T, (A @ C).T)
    assert_equals(Matrix(A).transform(symmetric), A @ P @ A.T)
    assert_equals(symmetric + Matrix(np.tril(P)), P + np.tril(P))
    assert_equals(Matrix(A).for_axes(columns), np.kron(A, np.eye(columns)))
    np.testing.assert_allclose(Matrix(A).apply(C[:, 0].tolist()), A @ C[:, 0], atol=1e-10)


@seeded
@given(seeds, sizes, sizes)
def test_factorisation_and_solve(seed, size, columns):
    rng = np.random.default_rng(seed)
    P, B = definite(rng, size), sparse(rng, size, columns)
    lower, pivots = ldl(Matrix(P, symmetric=True))
    assert_equals(lower @ Matrix.diagonal(np.sqrt(pivots)), np.linalg.cholesky(P))
    assert_equals(solve(Matrix(P, symmetric=True), Matrix(B)), np.linalg.solve(P, B))


def test_large_products_are_dense_and_keep_their_zeros(x64):
    rng = np.random.default_rng(0)
    A = np.kron(np.eye(2), rng.normal(size=(7, 7)))
    product = Matrix(A).transform(Matrix(A @ A.T, symmetric=True))
    assert_equals(product, A @ A @ A.T @ A.T)
    np.testing.assert_array_equal(product.pattern, A != 0)


def test_structure_survives_jit():
    matrix = jax.jit(lambda a: Matrix([[a, 0], [1, a]]) @ Matrix([[1, 0], [0, a]]))(3.0)
    assert len(jax.tree.leaves(matrix)) == 2
    assert_equals(matrix, [[3, 0], [1, 9]])


def test_a_pattern_cannot_hide_an_entry():
    with pytest.raises(ValueError, match="same places"):
        Matrix(np.ones((2, 2))).with_pattern(np.eye(2, dtype=bool))


def test_log_product_does_not_overflow_float32():
    found = log_product([np.float32(1e15)] * 5)
    np.testing.assert_allclose(found, 5 * np.log(1e15), rtol=1e-6)
