import numpy as np
import pytest
from scipy import stats

from jaxmtt.gaussian import Gaussian, Matrix, Observation, Transition, predict, update
from jaxmtt.gaussian.axes import Axis
from tests.cases import quick_jit


@pytest.mark.parametrize(
    ("owners", "seen", "count"),
    [
        ([0, 1, 2, 0, 1, 2], [0, 1, 2], 3),
        ([0, 0, 1, 1], [1, 0, 0, 1], 2),
        ([0, 1, 0], [0, 1], 1),
        ([0, 1], [0, 0, 1], 1),
    ],
)
def test_axes_in_turn_give_the_density_of_the_whole(owners, seen, count):
    """`owners` and `seen` name the axis of each component and of each coordinate."""
    rng, owners = np.random.default_rng(0), np.array(owners)
    pattern, sees = owners[:, None] == owners, np.array(seen)[:, None] == owners
    F, root, H = (rng.normal(size=x.shape) * x for x in (pattern, pattern, sees))
    P, offset, y = root @ root.T, rng.normal(size=len(owners)), rng.normal(size=len(seen))
    R, observed = np.diag(rng.uniform(1, 2, len(seen))), np.arange(len(seen)) > 0

    def log_density(axis, y, observed):
        belief = axis.belief(Gaussian(tuple(offset.tolist()), Matrix(P, symmetric=True)))
        step = Transition(Matrix(F), Matrix(P, symmetric=True), tuple(offset.tolist()))
        observation = Observation(tuple(y), Matrix(H), Matrix(R, symmetric=True), observed)
        return update(predict(belief, axis.transition(step)), axis.observation(observation))[1]

    first = Axis.first(pattern, sees)
    terms = quick_jit(lambda *x: first.map(lambda axis: log_density(axis, *x)))(y, observed)
    mean, cov = H @ (F @ offset + offset), H @ (F @ P @ F.T + P) @ H.T + R
    exact = stats.multivariate_normal.logpdf(y[1:], mean[1:], cov[1:, 1:])
    assert terms.shape == (count,)
    np.testing.assert_allclose(np.sum(terms), exact, rtol=1e-4)
