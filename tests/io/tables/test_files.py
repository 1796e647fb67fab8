"""Small made-up files, each in the shape that another program writes."""

import io
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from jaxmtt.workflow.scoring import score

FILES = Path(__file__).parent / "files"
MICRONS = [10.134, 20.847]


def places(data):
    return data.source.to_input(data.value + data.origin)


@pytest.mark.parametrize(
    ("name", "size", "scans", "time", "first", "note"),
    [
        ("flat-z.csv", 90, 30, "POSITION_T", [9.4106, 19.4259], "'POSITION_Z', which never"),
        ("fiji-min-as-time.csv", 8, 4, "Slice", MICRONS, "Fiji"),
        ("seconds-of-day.csv", 5, 5, "time", [11.5, 48.1], "Took 'time'"),
        ("quoted-header.csv", 6, 3, "frame", [1000.5, 2000.5], "ThunderSTORM"),
        ("gbif-quote-pair.csv", 6, 6, "eventDate", [14.2, 46.1], "quotation marks as text"),
        ("empty-frames.csv", 16, 46, "frame", [6.964, 5.055], "30 of them empty"),
        ("ais-lon-181.csv", 19, 19, "BaseDateTime", [-90.2, 29.1], "(line 5): longitude 181"),
        ("null-island.csv", 17, 17, "time", [0.1, 50.5], "3 rows (lines 5,"),
        ("hemisphere-columns.csv", 4, 4, "Date", [-70.5, -33.1], "'N/S'"),
        ("gbif-absent.csv", 4, 4, "eventDate", [14.2, 46.1], "(lines 3 and 6)"),
        ("mixed-units.csv", 8, 4, "Time (s)", [*MICRONS, 0], "from nm to µm"),
        ("past-midnight.csv", 4, 4, "time", [1, 1], "passes midnight (line 4)"),
        ("trackmate-four-headers.csv", 8, 4, "POSITION_T", MICRONS, "TrackMate"),
        ("trackpy-frame-twice.csv", 8, 4, "frame", MICRONS, "trackpy"),
        ("gbif-date-ranges.csv", 4, 4, "eventDate", [14.2, 46.1], "(lines 3, 5 and 6)"),
        ("dms-spaces.csv", 3, 3, "date", [-4.436667, 46.223333], "Projected"),
        ("dms-garmin.csv", 3, 3, "date", [-4.436667, 46.223333], "Projected"),
        ("dms-nomark.csv", 3, 3, "date", [-4.436667, 46.223333], "Projected"),
        ("dlc-two-animals.csv", 8, 4, "frame", MICRONS, "2 individuals"),
        ("kitti-labels.txt", 8, 4, "frame", [1.01, 20.85], "(line 9): a DontCare"),
        ("waypoints.gpx", 5, 5, "time", [14.1, 46.1], "UTC"),
        ("points.kml", 5, 5, "time", [14.1, 46.1], "UTC"),
        ("zipped-csv.zip", 6, 6, "eventDate", [14.2, 46.1], "'0001.csv'"),
        ("footer-nul.txt", 5, 5, "First Frame", [1000.5, 2000.5], "lines 7 and 8 as a footer"),
    ],
)
def test_a_file_reads_with_no_flags(read, name, size, scans, time, first, note):
    data = read(FILES / name)
    source = data.source
    assert (len(data), len(source.scan_times), source.roles["time"][0]) == (size, scans, time)
    np.testing.assert_allclose(places(data)[0], first, atol=1e-6)
    assert note in " ".join(source.notes)
    assert data.identity is None


@pytest.mark.parametrize(
    ("name", "rows"), [("gbif-absent.csv", 6), ("null-island.csv", 20), ("kitti-labels.txt", 9)]
)
def test_rows_that_are_no_detection_can_be_kept(read, name, rows):
    assert "no detection" in read(FILES / name, outliers="drop").source.status
    assert len(read(FILES / name, non_detections="keep")) == rows


def test_a_dropped_outlier_does_not_turn_longitudes_round(read):
    data = read(FILES / "ais-lon-181.csv", outliers="drop", non_detections="keep")
    np.testing.assert_allclose(places(data)[:, 0], [-90.2] * 19, atol=0.02)


def test_times(read):
    assert np.ptp(read(FILES / "past-midnight.csv").time) == 3
    for name, index, moment in [
        ("seconds-of-day.csv", 4, "2022-08-15T12:00:04"),
        ("gbif-date-ranges.csv", 1, "2023-05-12T08:30"),
    ]:
        data = read(FILES / name)
        assert data.source.time_to_input(data.time[index]) == np.datetime64(moment)


def test_units(read):
    flight = read(FILES / "altitude-metres.csv", coords="lon,lat,altitude (m)")
    np.testing.assert_allclose((flight.value + flight.origin)[:, 2], [0.9, 1, 1.1, 1.2, 1.3])
    np.testing.assert_allclose(places(flight)[0], [14.1, 46.1, 900])
    mixed = read(FILES / "mixed-units.csv")
    np.testing.assert_allclose((mixed.value + mixed.origin)[1], [40.764, 35.255, 0.9])


@pytest.mark.parametrize("names", ["POSITION_X,POSITION_Y,POSITION_T,TRACK_ID", "X,Y,T,Track ID"])
def test_any_of_trackmate_s_headers_names_a_column(read, names):
    *coords, time, identity = names.split(",")
    data = read(FILES / "trackmate-four-headers.csv", coords=coords, time=time, identity=identity)
    assert data.identity.tolist() == [0, 1] * 4
    assert (data.source.length_unit, data.source.time_unit) == ("µm", "s")


@pytest.mark.filterwarnings("ignore::jaxmtt.errors.JaxmttWarning")
@pytest.mark.parametrize(
    ("run", "truth", "options", "expected"),
    [
        ("groups.csv", "two-movies.csv", {"group": "movie"}, {"mota": -1, "num_frames": 4}),
        (
            "id-and-track-id.csv",
            "two-targets.csv",
            {},
            {"identity_switches": 2, "mota": 0.75, "idf1": 0.5},
        ),
        ("mot-distractor.txt", "mot-distractor.txt", {"cutoff": 50}, {"mota": 1, "idf1": 1}),
        ("mot-confidence-0.txt", "mot-distractor.txt", {"cutoff": 50}, {"mota": 1}),
        ("nanometres.csv", "micrometres.csv", {}, {"ospa": 0, "mota": 1}),
        ("no-true-targets.csv", "no-targets.csv", {}, {"mota": None}),
        ("empty-run.csv", "one-target.csv", {}, {"ospa": 4, "gospa": 2, "mota": 0}),
    ],
)
def test_scores(run, truth, options, expected):
    scores = score(FILES / f"score-{run}", FILES / f"truth-{truth}", **{"cutoff": 4} | options)
    assert {name: scores[name] for name in expected} == pytest.approx(expected, abs=1e-9)


def as_text(rows, separator=",", end="\n", quote=""):
    return "".join(separator.join(f"{quote}{c}{quote}" for c in row) + end for row in rows)


def as_workbook(rows):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append([float(c) if re.fullmatch(r"\d+\.?\d*", c) else c for c in row])
    book.save(buffer)
    return buffer.getvalue()


SAVED = {
    "decimal commas": lambda rows: re.sub(r"(?<=\d)\.(?=\d)", ",", as_text(rows, ";", "\r\n")),
    "Unicode text": lambda rows: as_text(rows, "\t", "\r\n").encode("utf-16"),
    "all quoted": lambda rows: as_text(rows, quote='"').encode("utf-8-sig"),
    "a title and empty rows": lambda rows: as_text([["My data", ""], [""] * 9, *rows, [""] * 9]),
    "lower case": lambda rows: as_text([[name.lower() for name in rows[0]], *rows[1:]]),
    "another column": lambda rows: as_text([[*row, "checked"] for row in rows]),
    "workbook": as_workbook,
}


@pytest.mark.parametrize("how", SAVED)
@pytest.mark.parametrize("name", ["trackmate-four-headers.csv", "gbif-absent.csv"])
def test_a_file_as_a_spreadsheet_saves_it(read, name, how):
    rows = [re.split("[,\t]", line) for line in (FILES / name).read_text().splitlines()]
    clean, saved = read(FILES / name), read(SAVED[how](rows))
    np.testing.assert_array_equal(np.c_[saved.time, saved.value], np.c_[clean.time, clean.value])
    assert saved.source.length_unit == clean.source.length_unit
