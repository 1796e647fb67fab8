import numpy as np
import pytest
from scipy.stats import multivariate_normal

import jaxmtt
from jaxmtt import Detections, InputError, models
from tests.cases import quick_jit

TIME, VALUE = np.arange(3.0), np.array([[0.0, 1], [4, 2], [5, 9]])


def test_replaced_times_keep_what_float32_rounds_off():
    data = Detections.from_arrays(TIME, VALUE).replace(time=1.7e9 + TIME).on_device()
    np.testing.assert_array_equal(
        np.float64(data.time) + np.float64(data.time_residual), 1.7e9 + TIME
    )


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"sensor": [0, 1, 0]}, "sorted by sensor"),
        ({"identity": [0, np.nan, 1]}, "whole numbers"),
        ({"marks": [0, 0.5, 1]}, "whole numbers"),
    ],
)
def test_fields_that_would_be_misread_are_refused(fields, message):
    with pytest.raises(InputError, match=message):
        Detections.from_arrays(np.zeros(3), VALUE, **fields)


def test_each_sensor_at_each_time_is_a_scan():
    data = Detections.from_arrays([0, 0, 0, 1], np.arange(4), sensor=[1, 1, 0, 0])
    assert data.scan.tolist() == [0, 0, 1, 2]


def test_a_home_range_takes_noise_along_the_axes_of_the_data(x64):
    data, alone = Detections.from_arrays(TIME, VALUE), np.arange(3)

    def exact(noise):
        cov = np.cov(VALUE.T) + np.diag(0.5 + np.square(noise))
        return multivariate_normal(VALUE.mean(axis=0), cov).logpdf(VALUE).sum()

    def found(noise):
        params = {"diffusion": 1.0, "reversion_rate": 1.0, "noise_std": noise}
        return quick_jit(lambda: jaxmtt.log_joint(models.home_range(data), params, data, alone))()

    uneven = np.array([0.1, 5.0])
    assert found(uneven) - found(1.0) == pytest.approx(exact(uneven) - exact([1.0, 1.0]))


def test_confidence_follows_its_rows_through_jax():
    data = Detections.from_arrays([0, 1, 2], [4, 5, 6], confidence=[0.5, np.nan, 7])
    np.testing.assert_array_equal(data.pad(4).confidence, [0.5, np.nan, 7, 7])
    assert Detections.from_arrays([0], [4]).confidence is None
    with pytest.raises(InputError, match="confidence"):
        Detections.from_arrays([0, 1], [4, 5], confidence=[1])
