import numpy as np
import pytest

from benchmarks.tracking import scenes
from jaxmtt.analysis.track_metrics import Points


def test_the_simulator_has_the_parameters_that_the_baselines_are_given():
    params = scenes.SIMULATED["light clutter"]
    cases = [scenes.crossing("light clutter", seed) for seed in range(20)]
    expected = sum(
        params["clutter_rate"] * case.num_scans
        + params["detection_probability"] * len(case.truth.frame)
        for case in cases
    )
    assert abs(sum(len(case.scan) for case in cases) - expected) < 4 * np.sqrt(expected)
    bends = np.concatenate(
        [
            np.diff(case.truth.position[case.truth.track == track], 2, axis=0)[::2].ravel()
            for case in cases
            for track in np.unique(case.truth.track)
        ]
    )
    # Every other second difference is an independent N(0, 2q/3).
    variance = 2 * params["diffusion"] ** 2 / 3
    assert np.mean(bends**2) == pytest.approx(variance, rel=4 * np.sqrt(2 / len(bends)))


@pytest.mark.parametrize("name", ["Stone Soup GNN", "Stone Soup JPDA"])
def test_a_baseline_follows_two_clear_targets_from_birth_to_death(name):
    pytest.importorskip("stonesoup")
    pytest.importorskip("motmetrics")
    from benchmarks.tracking.table import measure
    from benchmarks.tracking.trackers import TRACKERS

    frame, track = np.repeat(np.arange(2, 14), 2), np.tile([0, 1], 12)
    position = np.stack([frame, 50.0 * track], axis=1)
    seen = (frame != 11) | (track == 1)
    truth = Points(frame, position, track)
    scene = scenes.Scene("light clutter", 18, frame[seen], position[seen], truth, cutoff=5.0)
    result = measure(TRACKERS[name], scene)
    assert (result["num_switches"], result["mota"], result["idf1"]) == (0, 1, 1)
    assert result["gospa"] < 0.5
