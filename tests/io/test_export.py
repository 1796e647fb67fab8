import csv
import io

import numpy as np
import pandas as pd
import pytest

from jaxmtt.analysis.results import Results, Tracks
from jaxmtt.errors import InputError
from jaxmtt.io import export
from jaxmtt.io.tables import read_detections

pytestmark = pytest.mark.filterwarnings("ignore::jaxmtt.errors.JaxmttWarning")

SIGHTINGS = """time,lon,lat,track
2025-06-02 10:00,-14.5,45.5,a
2024-06-01 10:00,-14.6,45.4,b
2025-06-02 10:00,-14.5,45.5,c
2025-06-03 10:00,,,d
"""


@pytest.fixture
def fitted(tmp_path):
    """Results whose tracks pass exactly through the detections."""

    def make(text, track, **options):
        (tmp_path / "data.txt").write_text(text)
        data, track = read_detections(tmp_path / "data.txt", **options), np.array(track)
        mean = data.value + data.origin
        tracks = Tracks(data.time, track, mean, np.full_like(mean, 0.1))
        probability = np.linspace(0.5, 1, len(track))
        return Results(data, {}, {}, {}, None, None, track, probability, tracks, {})

    return make


def test_detections_keep_the_input_rows(fitted):
    text = export.to_csv_text(export.detections_table(fitted(SIGHTINGS, [0, 1])))
    added = [
        "track,track_probability,status",
        "1,1.0,used",
        "0,0.5,used",
        "1,1.0,merged",
        ",,missing",
    ]
    lines = SIGHTINGS.replace("track", "input_track").splitlines()
    assert text.splitlines() == [f"{a},{b}" for a, b in zip(lines, added, strict=True)]


def test_tracks_are_in_the_input_units(fitted):
    frame = export.tracks_table(fitted(SIGHTINGS, [0, 1], group="year"))
    assert list(frame) == ["time", "track", "lon", "lat", "east_std_km", "north_std_km", "group"]
    np.testing.assert_allclose(frame[["lon", "lat"]], [[-14.6, 45.4], [-14.5, 45.5]])
    assert frame["group"].tolist() == ["2024", "2025"]
    assert export.to_csv_text(frame).splitlines()[1].startswith("2024-06-01 10:00:00,0,")


def test_formulas_stay_text_and_numbers_stay_numbers():
    risky = ["=1+1", "+cmd|x", "-2+3", "@SUM(A1)", "\t=1", " =1"]
    harmless = ["-1.5", "-1,5e-3", "+3", "-", "a=b", "<b>"]
    text = export.to_csv_text(pd.DataFrame({"=name": [*risky, *harmless, "a\r=1"], "n": -1.0}))
    header, *rows = csv.reader(io.StringIO(text, newline=""))
    assert header == ["'=name", "n"]
    assert [row[0] for row in rows] == [*("'" + cell for cell in risky), *harmless, "a\n=1"]
    assert {row[1] for row in rows} == {"-1.0"}


def test_motmetrics_reads_back_the_boxes(fitted):
    motmetrics = pytest.importorskip("motmetrics")
    truth = "1,1,10,20,4,8,1,-1,-1,-1\n1,2,50,20,6,9,1,-1,-1,-1\n2,1,11.5,20,4,8,1,-1,-1,-1\n"
    written = export.mot_text(fitted(truth, [0, 1, 0]))
    frames = [motmetrics.io.loadtxt(io.StringIO(text)) for text in (truth, written)]
    pd.testing.assert_frame_equal(*frames, check_dtype=False)
    with pytest.raises(InputError, match="boxes"):
        export.mot_text(fitted(SIGHTINGS, [0, 1]))
