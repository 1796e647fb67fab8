"""The quick routes, through Arrow and through a DataFrame's arrays, change no result."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from jaxmtt.errors import InputError
from jaxmtt.io.tables import bulk, formats

ROWS = 450  # Beyond the lines in which the header is looked for.
CELLS = ["", " ", "NA", "nan", "inf", "1e400", "abc", " 2.5", "2.5 ", "+3", "1_0", "0x10", "−1"]
CELLS += ['"4.5"', '"a,b"', '"a\nb"', '"open', 'shut"', '""', "1,5", "7.", ".5", "é", "# no", "\0"]
CELLS += ["2025-06-01", "2025-06-01T10", "2025-06-01T10Z", "2025-06-01 10:00+02:00"]
LINES = ["", ",,,", "# a remark", "time,x,y,note", "Total,1,2,", "1,2", "1,2,3,4,5", "5,5.25,2.5,n"]


def outcome(read, content, **options):
    try:
        data = read(content, bad_rows="drop", **options)
    except InputError as error:
        return str(error)
    source = data.source
    arrays = data.time, data.value, source.rows, source.lines, source.status, source.detection
    return [array.tolist() for array in arrays], source.notes, source.resolution


@settings(
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.lists(
        st.tuples(st.sampled_from([420, 421, -1]), st.integers(0, 3), st.sampled_from(CELLS)),
        max_size=2,
    ),
    st.lists(st.tuples(st.sampled_from([430, ROWS]), st.sampled_from(LINES)), max_size=1),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(
        ["{}", "2025-06-01 10:{:02}:00", "2025-06-01T10:{:02}:00.5Z", "2025-06-01T10:{:02}-03:30"]
    ),
)
def test_arrow_gives_what_the_ordinary_reader_gives(
    read, monkeypatch, cells, lines, separator, end, time
):
    rows = [[time.format(i // 9), f"{i}.25", f"{i / 2}", "n"] for i in range(ROWS)]
    for row, column, cell in cells:
        rows[row][column] = cell
    for row, line in lines:
        rows.insert(row, line.split(","))
    text = end.join(map(separator.join, [["time", "x", "y", "note"], *rows, []]))
    monkeypatch.setattr(bulk, "MIN_CHARACTERS", 10**9)
    ordinary = outcome(read, text)
    monkeypatch.setattr(bulk, "MIN_CHARACTERS", 0)
    assert outcome(read, text) == ordinary


@pytest.fixture
def points():
    x, y = np.random.default_rng(0).uniform(0, 500, (2, 12_000)).round(3)
    return pd.DataFrame({"time": np.arange(len(x)) // 50, "id": 7, "x": x, "y": y})


def test_a_large_clean_file_is_not_split_line_by_line(read, points, monkeypatch):
    monkeypatch.delattr(formats, "split_text")
    data = read(points.to_csv(index=False), center=False)
    np.testing.assert_array_equal(data.value, points[["x", "y"]])
    assert data.identity is None


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame.astype({"x": "float32", "y": "Float64", "time": "Int32"}),
        lambda frame: frame.assign(x=frame.x.mask(frame.index == 3)),
        lambda frame: frame.assign(time=pd.to_datetime(frame.time, unit="s", utc=True)),
    ],
)
def test_a_data_frame_reads_like_its_csv(read, points, change):
    frame = change(points[:500])
    ours, theirs = read(frame), read(frame.to_csv(index=False))
    np.testing.assert_array_equal(np.c_[ours.time, ours.value], np.c_[theirs.time, theirs.value])
    assert ours.source.rows.tolist() == theirs.source.rows.tolist()


def test_a_clean_file_needs_neither_pandas_nor_units_nor_maps(points, tmp_path):
    points.to_csv(tmp_path / "a.csv", index=False)
    code = "import sys, jaxmtt; jaxmtt.read_detections(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, tmp_path / "a.csv"], text=True)
    assert not {"pandas", "pint", "pyproj", "openpyxl"} & set(loaded.split())
