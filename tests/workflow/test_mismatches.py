import numpy as np
import pytest

import jaxmtt
from jaxmtt import Detections, InputError, models
from jaxmtt.workflow.mismatches import check_columns, check_noise

TIME, VALUE = np.arange(3.0), np.array([[0.0, 1], [4, 2], [5, 9]])


def test_marks_that_the_model_ignores_are_reported():
    data = Detections.from_arrays(TIME, VALUE, marks=[0, 1, 0])
    assert "marks were not used" in check_columns(models.home_range(data), data)[0]
    assert check_columns(models.animals(data), data) == []


@pytest.mark.parametrize("sensor", [None, [0, 1, 2]])
def test_noise_for_another_number_of_sensors_is_refused(sensor):
    data = Detections.from_arrays(TIME, VALUE, sensor=sensor)
    with pytest.raises(InputError, match="given for 2 sensors"):
        check_columns(models.tracking(data, noise_std=np.ones((2, 2))), data)


def test_noise_below_the_rounding_error_is_reported():
    data = jaxmtt.read_detections((TIME, VALUE))
    model = models.home_range(data)
    assert "0.289" in check_noise(model, {"noise_std": 0.1})[0]
    assert check_noise(model, {"noise_std": 0.3}) == []
