import datetime
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from jaxmtt.errors import InputError
from jaxmtt.io.tables import decode_text, table

CLEAN = "time,x,y\n0.5,1200.25,-3.5\n1.5,4.75,6\n"
TIME, VALUE = [0.5, 1.5], [[1200.25, -3.5], [4.75, 6]]
QUICK = settings(
    derandomize=True,
    deadline=None,
    max_examples=150,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


def assert_clean(data):
    np.testing.assert_array_equal(data.time, TIME)
    np.testing.assert_array_equal(data.value + data.origin, VALUE)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(CLEAN.replace(",", mark) for mark in ("\t", ";", "|", "  ", " , ")),
        *(CLEAN.replace("\n", end) for end in ("\r", "\r\n", "\n\n,,\n", ",\n")),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.upper(),
        CLEAN[9:],
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Sightings of 2025, by time\nExported:,2025-06-01\n\n" + CLEAN + "Total,1205,2.5\n",
        "# time x y\n0.5 1200.25 -3.5\n# a remark\n1.5 4.75 6\n",
        "y,Time (s),x\n6,1.5,4.75\n−3.5,0.5,1 200.25\n",
        'time,x,y\n0.5,"1,200.25",-3.5\ntime,x,y\n1.5,4.75,6\n',
        'time,x,y\n"0,5","1.200,25","-3,5"\n"1,5","4,75",6\n',
        ',time,x,y,note\n0,0.5,1200.25,-3.5,"two\nlines"\n1,1.5,4.75,6\n',
        "t,azimuth,elevation,animal\n0.5,1200.25,-3.5,7\n1.5,4.75,6,8\n",
    ],
)
def test_an_ordinary_file_reads_like_a_clean_one(read, content):
    assert_clean(read(content))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Größe,José,Müller", "cp1252"),
        ("日付,時刻,緯度,経度", "cp932"),
        ("日付,時刻,緯度,経度", "euc_jp"),
        ("дата,широта,долгота,медведь у дороги,следы медведицы с медвежатами", "cp1251"),
        ("√day", "utf-16"),
        ("√day", "utf-8-sig"),
    ],
)
def test_encodings_are_recognised(text, encoding):
    assert decode_text(text.encode(encoding)) == text


def test_a_stray_byte_does_not_garble_the_rest():
    assert decode_text("Zoë, Müller ".encode() + b"\xff") == "Zoë, Müller \\xff"


@pytest.mark.parametrize("header", ["", "time,azimuth,elevation\n", "t,az,el\n"])
def test_columns_name_a_file_with_or_without_a_header(read, header):
    data = read(header + CLEAN[9:], columns=["time", "azimuth", "elevation"])
    assert_clean(data)
    assert data.source.coord_names == ("azimuth", "elevation")


def test_a_header_in_another_order_overrules_columns(read):
    assert_clean(read("x,y,t\n1200.25,-3.5,0.5\n4.75,6,1.5\n", columns="time,x,y"))


def test_columns_can_be_chosen_by_position(read):
    assert_clean(read("9,0.5,1200.25,-3.5\n9,1.5,4.75,6\n", time=2, coords="3,4"))


def test_frames_and_arrays(read):
    array = np.column_stack([TIME, VALUE])
    frame = pd.DataFrame(array, columns=["time", "x", "y"])
    for source in array, (TIME, VALUE), frame, frame.set_index("time"):
        assert_clean(read(source))
    assert read((TIME, [1, 2])).value.shape == (2, 1)
    assert read((TIME, np.eye(2, 5))).value.shape == (2, 5)
    dated = frame.assign(time=pd.to_datetime(["1970-01-01 21:00+09:00", "1970-01-02 21:00+09:00"]))
    assert_clean(read(dated))


def test_workbook(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("2025")
    for row in ["Survey"], [], ["Date", "Time", "X", "Y"]:
        sheet.append(row)
    for day, point in enumerate(VALUE, 1):
        sheet.append([datetime.date(1970, 1, day), datetime.time(12), *point])
    path = tmp_path / "book.xlsx"
    book.save(path)
    assert_clean(read(path))
    assert read(path).source.lines.tolist() == [4, 5]
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="--sheet"):
        read(path)
    assert_clean(read(path, sheet=2025))
    with pytest.raises(InputError, match="not a readable xlsx"):
        read(path.read_bytes()[:500])


def test_geojson(read):
    shapes = [{"type": "Point", "coordinates": [14.5, 45.25, 300]}, None]
    shapes.append({"type": "LineString", "coordinates": [[0, 0], [1, 1]]})
    features = [{"geometry": g, "properties": {"date": "2025-06-01", "lat": 0}} for g in shapes]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    with pytest.raises(InputError, match=r"feature 3.*not a Point"):
        read(text)
    data = read(text, bad_rows="drop")
    assert data.source.status.tolist() == ["used", "missing", "bad"]
    np.testing.assert_allclose(data.source.to_input(data.value + data.origin), [[14.5, 45.25]])


def test_mot_frames_are_scans_and_boxes_are_centred(read):
    data = read("1,-1,10,20,4,8,0.9,-1,-1,-1\n4,-1,30,40,6,2,0,-1,-1,-1\n", identity="id")
    np.testing.assert_array_equal(data.value + data.origin, [[12, 24, 4, 8], [33, 41, 6, 2]])
    assert (data.scan.tolist(), data.identity.tolist()) == ([0, 3], [-1, -1])
    assert data.source.is_boxes
    truth = read("1,1,10,20,4,8,1,1,1.0\n1,2,30,40,6,2,0,7,0.5\n")
    assert truth.source.status.tolist() == ["used", "not selected"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,x,y\n", "no rows"),
        ("time,x\n1,2\n", "none for y.*--coords"),
        ("a,b,c\n1,2,3\n", "--time"),
        ("time,a,b,c\n1,2,3,4\n", "--coords"),
        ("time,x,x,y\n1,2,3,4\n", "--coords"),
        ("month,day,x,y\n1,2,3,4\n", "--time"),
        ("2025-06-01,14.5,45.2\n", "--columns"),
        ('time,x,y\n1,"1,234",5\n', "line 2.*--decimal"),
        ("time;x;y\n1;43.088;1.250\n2;44.125;2,5\n", "line 2.*--decimal"),
        ("time,x,y\n1,2,3\n2,4,5,6\n", "line 3.*unquoted separator"),
        ('time,x,y,n\n1,2,3,"a\n2,3,4,b\n', "line 2.*quotation"),
        ("1,abc,def\n2,3,4\n3,4,5\n", "line 1.*'abc'"),
        ("time,lon,lat\n1,45,141\n", "swapped"),
        ('{"a": 1}', "not a GeoJSON"),
        (b"\xd0\xcf\x11\xe0", "Excel"),
        (bytes(range(256)), "not text"),
    ],
)
def test_errors_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_BYTES", "MAX_CELLS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(table, limit, 1)
    with pytest.raises(InputError, match="over the limit"):
        read(CLEAN)


@QUICK
@given(
    st.lists(st.tuples(*[st.floats(-1e12, 1e12)] * 3), min_size=1, max_size=6),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", ".")]),
)
def test_every_row_maps_back_to_its_numbers(read, rows, marks):
    lines = [marks[0].join(f"{v:.17e}".replace(".", marks[1]) for v in row) for row in rows]
    data = read("\n".join([marks[0].join("txy"), *lines]), center=False, non_detections="keep")
    np.testing.assert_array_equal(np.c_[data.time, data.value][data.source.detection], rows)


@QUICK
@given(
    st.sampled_from(["", "time,x,y\n", "date,time,lon,lat\n"]),
    st.lists(
        st.sampled_from([*',,,;\n\n"#-:/. ', "1", "25", "1e400", "2025-06-01", "9:30", "May", "é"]),
        max_size=30,
    ),
)
def test_any_text_gives_finite_detections_or_one_line(read, header, pieces):
    try:
        data = read(header + "".join(pieces), bad_rows="drop")
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert np.isfinite(data.time).all() and np.isfinite(data.value).all()
