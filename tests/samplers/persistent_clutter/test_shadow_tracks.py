import numpy as np

from jaxmtt import Detections
from jaxmtt.samplers.persistent_clutter.shadow_tracks import without_shadow_tracks


def test_only_a_track_that_stays_within_a_longer_one_is_clutter():
    rows = [(t, 3 * t, 0, 20, 60, 0) for t in (*range(15), *range(25, 40))]
    rows += [(t, 3 * t + 2, -15, 10, 20, 1) for t in range(12, 24)]  # its head, mostly in its gap
    rows += [(t, 120 - 3 * t, 0, 10, 30, 2) for t in range(10, 30)]  # passes behind it
    rows += [(t, 117, 0, 10, 30, 3) for t in range(40, 45)]  # stands where it ended
    table = np.array(sorted(rows))
    data = Detections.from_arrays(table[:, 0], table[:, 1:5], scan=table[:, 0])
    draws = np.tile(table[:, 5], (2, 1, 1))
    found = without_shadow_tracks(draws, data)
    np.testing.assert_array_equal(found, np.where(draws == 1, -1, draws))
    assert np.any(draws == 1)
