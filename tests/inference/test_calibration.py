import numpy as np
import pytest
from scipy import stats

from jaxmtt import Detections, InputError
from jaxmtt.inference.calibration import fit_population
from tests.herds import herd


def test_the_population_is_recovered_from_dense_sparse_and_faulty_tracks():
    rng = np.random.default_rng(0)
    sizes = [5000] + [60] * 11 + [4] * 4
    labels = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    times = np.sort(rng.uniform(0, 200, len(labels)))
    factors = np.exp(0.7 * rng.permutation(stats.norm.ppf((np.arange(16) + 0.5) / 16)))
    values = herd(rng, times, labels, 2 * factors, 3 * factors, error=0.3)
    # Five fixes listed again under another animal, a dropped collar, and two anonymous rows.
    copied = np.flatnonzero(labels == 0)[:5]
    times = np.concatenate([times, times[copied], np.arange(22.0)])
    values = np.vstack([values, values[copied], np.ones((22, 2))])
    labels = np.concatenate([labels, [1] * 5, [16] * 20, [-1] * 2])
    order = np.argsort(times)

    found = fit_population(
        Detections.from_arrays(times[order], values[order], identity=labels[order])
    )

    truth = {
        "range_radius": 2 * stats.chi.ppf(0.95, 2),
        "crossing_time": 3.0,
        "range_spread": 0.7,
        "location_error": 0.3,
    }
    for name, value in truth.items():
        prior = found.priors[name]
        assert abs(np.log(prior.median / value)) < 3 * prior.log_std < 2, name
    # The median is known as well as the number of animals allows, however many fixes one has.
    assert found.priors["range_radius"].log_std == pytest.approx(0.7 / 16**0.5, rel=0.35)
    assert (found.num_animals, found.num_fixes) == (16, sum(sizes) - 5)
    shared, anonymous, still = found.warnings
    assert "10 rows" in shared and "2 rows" in anonymous and still.endswith(": 16.")


@pytest.mark.parametrize(
    ("identity", "message"), [(None, "--id"), ([0, 1, 2, 3], "no animal"), ([-1] * 4, "no animal")]
)
def test_data_without_tracks_are_refused(identity, message):
    data = Detections.from_arrays(np.arange(4), np.arange(8).reshape(4, 2), identity=identity)
    with pytest.raises(InputError, match=message):
        fit_population(data)
