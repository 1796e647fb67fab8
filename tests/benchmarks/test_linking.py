import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment

from benchmarks.linking import box_peers, crowd, point_peers, processes, scores, tuning


@pytest.mark.parametrize("seed", range(5))
def test_idf1_equals_a_dense_assignment(seed):
    rng = np.random.default_rng(seed)
    truth, labels = rng.integers(-1, 12, 60), rng.integers(-1, 5 + 5 * seed, 60)
    real, found = ((x >= 0) & (np.bincount(x + 1)[x + 1] > 1) for x in (truth, labels))
    shared = pd.crosstab(truth[real & found], labels[real & found]).to_numpy()
    best = shared[linear_sum_assignment(shared, maximize=True)].sum()
    assert scores.idf1(truth, labels) == pytest.approx(2 * best / (real.sum() + found.sum()))
    assert scores.idf1(truth, np.arange(60)) == 0


def test_links_are_scored_and_banded():
    time, truth = np.array([2, 0, 1, 0, 1, 1]), np.array([7, 7, 7, 3, 3, -1])
    true_previous = scores.previous_of(time, truth)
    assert true_previous.tolist() == [2, -1, 1, -1, 3, -1]
    previous, probability = np.array([2, -1, 1, -1, -1, 3]), np.array([1, 1, 0.8, 1, 0.6, 0.6])
    assert scores.link_f1(true_previous, previous) == pytest.approx(2 / 3)
    np.testing.assert_allclose(
        scores.calibration(true_previous, previous, probability),
        [(0.5, 0.8, 2, 0.7, 0.5), (0.8, 0.95, 0, np.nan, np.nan), (0.95, 1, 1, 1, 1)],
    )


def test_hota_of_a_track_cut_in_half_ignores_a_box_on_a_distractor(tmp_path):
    pytest.importorskip("trackeval", exc_type=ImportError)
    truth = [f"{t},1,0,0,9,9,1,1,1\n{t},2,50,0,9,9,0,8,1\n" for t in range(1, 11)]
    (tmp_path / "gt.txt").write_text("".join(truth))
    rows = [(t, 1 + (t > 5), 0, 0, 9, 9) for t in range(1, 11)] + [(1, 3, 50, 0, 9, 9)]
    box_peers.write(tmp_path / "tracks.txt", np.array(rows))
    found = scores.box_scores(tmp_path / "gt.txt", tmp_path / "tracks.txt")
    assert found == pytest.approx({"HOTA": np.sqrt(0.5), "IDF1": 0.5, "MOTA": 0.9})


def test_the_crowd_has_its_stated_rates():
    table = crowd.crowd(200, 50)
    false = 50 * 200 * crowd.CLUTTER
    assert abs((table["id"] < 0).sum() - false) < 4 * np.sqrt(false)
    steps = table[table["id"] >= 0].groupby("id")["time"].diff().dropna()
    # Deaths end long gaps more often than short ones, which adds up to 0.01.
    assert np.mean(steps == 1) == pytest.approx(crowd.DETECTION, abs=0.025)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", point_peers.PEERS)
def test_a_linker_follows_two_clear_targets_whatever_the_order_of_rows(name):
    if name != point_peers.BASELINE:
        pytest.importorskip(name.split()[0])
    truth, time = np.divmod(np.random.default_rng(0).permutation(16), 8)
    table = pd.DataFrame({"time": time, "x": time + 0.0, "y": 50.0 * truth})
    assert scores.idf1(truth, point_peers.run(name, table)) == 1


@pytest.mark.parametrize("name", box_peers.PEERS)
def test_a_tracker_follows_two_clear_boxes(name):
    if name != box_peers.BASELINE:
        pytest.importorskip("trackers", exc_type=ImportError)  # OpenCV may lack its libraries.
    boxes = np.array([(t, -1, t, top, 20, 40, 1) for t in range(1, 11) for top in (0, 99)], float)
    rows = box_peers.run(name, boxes)
    assert len(rows) >= 16
    assert len(np.unique(rows[:, [1, 3]], axis=0)) == len(np.unique(rows[:, 1])) == 2
    np.testing.assert_allclose(rows[:, 2], rows[:, 0])


def test_tidying_drops_stubs_and_fills_only_short_gaps():
    rows = np.array([(t, k, 2 * t, 0, 5, 5) for t, k in [(1, 1), (4, 1), (8, 1), (2, 2)]], float)
    found = box_peers.tidied(rows, min_length=2, max_gap=2)
    assert sorted(found[:, :3].tolist()) == [[t, 1, 2 * t] for t in (1, 2, 3, 4, 8)]


def test_the_search_crosses_a_dip_within_its_patience():
    heights, grid = [1, 2, 0, 5, 4], {"a": range(5), "b": range(3)}

    def best(patience):
        return tuning.climb(lambda a, b: heights[a] - b, {"a": 0, "b": 2}, grid, patience)

    assert (best(1), best(2)) == (({"a": 1, "b": 0}, 2), ({"a": 3, "b": 0}, 5))


def test_a_process_is_charged_its_own_memory_and_its_failure_is_raised():
    assert processes.measure("-c", "pass").megabytes < 60
    assert 100 < processes.measure("-c", "x = b'x' * 10**8").megabytes < 160
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        processes.measure("-c", "1 / 0")
    with pytest.raises(TimeoutError):
        processes.measure("-c", "import threading; threading.Event().wait()", limit=0.1)
