"""MOTChallenge files score as they do through TrackEval's own reader and metrics."""

import sys

import numpy as np
import pytest

from jaxmtt.errors import InputError
from jaxmtt.workflow.scoring import score

pytestmark = pytest.mark.filterwarnings("ignore::jaxmtt.errors.JaxmttWarning")
NAMES = "mota", "identity_switches", "idf1", "hota"


def save(folder, run, truth, benchmark):
    paths = folder / "runs/ours/data" / "run.txt", folder / f"{benchmark}-01" / "gt.txt"
    for path, rows in zip(paths, (run, truth), strict=True):
        path.parent.mkdir(parents=True)
        np.savetxt(path, rows, "%.10g", ",")
    return paths


def official(folder, paths, length, benchmark):
    trackeval = pytest.importorskip("trackeval")
    quiet = {"PRINT_CONFIG": False}
    config = {"TRACKERS_FOLDER": str(folder / "runs"), "GT_LOC_FORMAT": str(paths[1])}
    config |= {"SEQ_INFO": {"run": length}, "BENCHMARK": benchmark, "SKIP_SPLIT_FOL": True}
    dataset = trackeval.datasets.MotChallenge2DBox(config | quiet)
    data = dataset.get_preprocessed_seq_data(dataset.get_raw_seq_data("ours", "run"), "pedestrian")
    clear = trackeval.metrics.CLEAR(dict(quiet)).eval_sequence(data)
    idf1 = trackeval.metrics.Identity(dict(quiet)).eval_sequence(data)["IDF1"]
    hota = trackeval.metrics.HOTA().eval_sequence(data)["HOTA"].mean()
    return clear["MOTA"], clear["IDSW"], idf1, hota


def flawed_run(truth, seed):
    """Every annotated box, with misses, noise, changes of identity and strays in later frames."""
    rng = np.random.default_rng(seed)
    rows = truth[rng.random(len(truth)) < 0.85, :7].copy()
    rows[:, 2:4] += (rng.normal(0, 0.13, (len(rows), 2)) * rows[:, 4:6]).round()
    rows[:, 1] += 1000 * ((rows[:, 0] + rows[:, 1]) // 17)
    rows[:, 6] = rng.integers(2, size=len(rows))
    strays = rows[rows[:, 0] == rows[0, 0]]
    strays[:, 0] = truth[:, 0].max() + 2
    return np.c_[np.r_[rows, strays], np.full((len(rows) + len(strays), 3), -1)]


def assert_agreement(folder, truth, benchmark, seed=0):
    paths = save(folder, flawed_run(truth, seed), truth, benchmark)
    expected = official(folder, paths, int(truth[:, 0].max()) + 2, benchmark)
    scores = score(*paths)
    assert [scores[name] for name in NAMES] == pytest.approx(expected, abs=1e-9)


def crowd(seed):
    rng = np.random.default_rng(seed)
    kinds = [(1, 1)] * 6 + [(0, 1), (1, 3), (0, 2), (0, 6), (0, 7), (1, 8), (0, 9), (0, 12)]
    starts, speeds = rng.integers(120, size=(len(kinds), 2)), rng.integers(-2, 3, (len(kinds), 2))
    return np.array(
        [
            [frame, i + 1, *(starts[i] + frame * speeds[i]), 30, 60, flag, kind, 1]
            for frame in np.delete(np.arange(1, 40), [9, 10])
            for i, (flag, kind) in enumerate(kinds)
            if frame != 20 or not flag
        ],
        float,
    )


@pytest.mark.parametrize(("benchmark", "seed"), [("MOT17", 0), ("MOT17", 1), ("MOT20", 2)])
def test_distractors_flags_classes_and_frames_without_truth(tmp_path, benchmark, seed):
    assert_agreement(tmp_path, crowd(seed), benchmark, seed)


@pytest.mark.parametrize(("name", "benchmark"), [("ETH-Sunnyday", "MOT15"), ("MOT17-09", "MOT17")])
def test_real_sequences(tmp_path, data_dir, name, benchmark):
    truth = np.loadtxt(data_dir / "boxes" / name / "gt.txt", delimiter=",")
    assert_agreement(tmp_path, truth, benchmark)


def test_only_hota_needs_trackeval(tmp_path, monkeypatch):
    paths = save(tmp_path, flawed_run(crowd(0), 0), crowd(0), "MOT17")
    expected = score(*paths)
    monkeypatch.setitem(sys.modules, "trackeval.metrics", None)
    scores = score(*paths)
    assert [scores[name] for name in NAMES] == [*(expected[name] for name in NAMES[:3]), None]
    assert "jaxmtt[hota]" in " ".join(scores["notes"])


def test_a_cutoff_matches_by_distance_unless_overlap_is_asked_for(tmp_path):
    truth = [[1, 1, 0, 0, 10, 10, 1, 1, 1]]
    paths = save(tmp_path, [[1, 1, 6, 0, 10, 10, 1]], truth, "MOT17")
    assert (score(*paths)["mota"], score(*paths, cutoff=9)["mota"]) == (-1, 1)
    assert score(*paths, cutoff=9, match="overlap")["mota"] == -1
    with pytest.raises(InputError, match="a run of boxes"):
        score(np.array([[1, 5, 5]]), paths[1], match="overlap")


def test_an_empty_file_misses_every_box(tmp_path):
    scores = score(*save(tmp_path, np.empty((0, 10)), crowd(0), "MOT17"))
    assert [scores[name] or 0 for name in NAMES] == [0, 0, 0, 0]
    assert scores["mota"] == 0
