import numpy as np
import pandas as pd
import pytest

from jaxmtt.errors import InputError
from jaxmtt.io.source import Source, source_of
from jaxmtt.io.tables import read_detections
from jaxmtt.models.detections import Detections


def test_json_round_trip():
    frame = pd.DataFrame({"date": ["2025-06-01"], "lon": [14.5], "lat": [45.5], "親子": ["a\nb"]})
    source = read_detections(frame, marks="親子", group="year").source
    copy = Source.from_json(source.to_json())
    np.testing.assert_equal(vars(copy), vars(source))
    np.testing.assert_allclose(copy.to_input([1, 2]), source.to_input([1, 2]))
    with pytest.raises(InputError, match="cannot be read"):
        Source.from_json(source.to_json()[:-9])


def test_plain_source_restores_the_origin_and_skips_padding():
    data = Detections.from_arrays([0, 1], [[5e6, 1], [5e6 + 1, np.nan]]).pad(4)
    source = source_of(data)
    assert source.header == ("time", "x", "y")
    assert source.rows.tolist() == [["0.0", "5000000.0", "1.0"], ["1.0", "5000001.0", ""]]
