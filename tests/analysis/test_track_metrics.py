import numpy as np
import pytest
from scipy.spatial.distance import cdist

from jaxmtt.analysis.track_metrics import Points, score_tracks
from jaxmtt.errors import InputError

NOTHING = Points(np.zeros(0), np.zeros((0, 1)), np.zeros(0))


def on_a_line(*rows):
    frame, position, track = np.transpose(rows)
    return Points(frame, position[:, None], track)


def test_two_tracks_that_swap_halfway():
    truth = on_a_line(*[(t, 10 * i, i) for t in range(4) for i in (0, 1)])
    estimate = on_a_line(*[(t, 10 * i + 1, i ^ (t > 1)) for t in range(4) for i in (0, 1)])
    scores = score_tracks(estimate, truth, cutoff=3)
    assert (scores.num_frames, scores.ospa, scores.gospa) == (4, 1, 2)
    assert (scores.identity_switches, scores.mota, scores.idf1) == (2, 0.75, 0.5)


def test_frames_choose_what_is_averaged():
    truth, estimate = on_a_line((0, 0, 0)), on_a_line((0, 1, 0), (1, 1, 0))
    assert score_tracks(estimate, truth, cutoff=3).ospa == 2
    assert score_tracks(estimate, truth, cutoff=3, frames=[0]).ospa == 1
    assert score_tracks(estimate, truth, cutoff=3, frames=range(4)).ospa == 1


def test_empty_sequences():
    some = on_a_line((0, 0, 0), (1, 0, 0))
    assert score_tracks(NOTHING, NOTHING, cutoff=2) == (0, 0, 0, 0, 0, 0, 0, None, 1)
    assert score_tracks(NOTHING, some, cutoff=2) == (2, 2, 1, 0, 1, 0, 0, 0, 0)
    assert score_tracks(some, NOTHING, cutoff=2) == (2, 2, 1, 0, 0, 1, 0, None, 0)


def test_identity_scores_need_identities_on_both_sides():
    some = on_a_line((0, 0, 0))
    assert score_tracks(some._replace(track=None), some, cutoff=1)[-3:] == (None, None, None)


def test_ragged_points_are_refused():
    with pytest.raises(InputError, match="same number of rows"):
        score_tracks(NOTHING._replace(track=np.zeros(2)), NOTHING, cutoff=1)


@pytest.mark.parametrize("seed", range(5))
def test_identity_scores_agree_with_motmetrics_in_a_crowd(seed):
    motmetrics = pytest.importorskip("motmetrics")
    rng = np.random.default_rng(seed)

    def crowd():
        frame, track = np.nonzero(rng.random((20, 5)) < 0.7)
        return Points(frame, rng.normal(track[:, None], 1.0, (len(frame), 2)), track)

    estimate, truth = crowd(), crowd()
    events = motmetrics.MOTAccumulator(auto_id=True)
    for frame in range(20):
        ours, theirs = estimate.frame == frame, truth.frame == frame
        distances = cdist(truth.position[theirs], estimate.position[ours])
        distances[distances >= 2] = np.nan
        events.update(truth.track[theirs], estimate.track[ours], distances)
    expected = motmetrics.metrics.create().compute(events, metrics=["num_switches", "mota", "idf1"])
    assert score_tracks(estimate, truth, cutoff=2)[-3:] == pytest.approx(tuple(expected.iloc[0]))
