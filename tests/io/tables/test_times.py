import datetime

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH

from jaxmtt.errors import InputError

MOMENT = datetime.datetime(2025, 6, 14, 21, 30)


def moments(data):
    return data.source.time_to_input(data.time)[data.source.detection].tolist()


def dated(*cells):
    return "time;x;y\n" + "".join(f"{cell};{i};0\n" for i, cell in enumerate(cells))


@pytest.mark.parametrize(
    "cell",
    [
        "2025-06-14 21:30:00.000",
        "2025-06-14T21:30Z",
        "2025-06-15T06:30:00+09:00",
        "2025-06-14 17:30-0400",
        "2025-06-15 06:30:00 JST",
        "2025-06-14T23:30:00+02:00[Europe/Berlin]",
        "2025-06-14 15:30:00 -0600 CST",
        "2025-06-14 21:30:00 +0000 UTC",
        "Sat Jun 14 2025 23:30:00 GMT+0200 (Central European Summer Time)",
        "Sat Jun 14 21:30:00 +0000 2025",
        "2025-06-14T21:00/2025-06-14T22:00",
        "2025-06-14T23:00+02:00/15T00:00",
        "2025-06-14T21:00Z/22:00Z",
        "20250614T213000",
        "202506142130",
        "2025/6/14 21:30",
        "14/06/2025 21:30",
        "6/14/25 9:30 PM",
        "14.06.2025 21.30",
        "14-Jun-25 21:30",
        "Saturday, June 14th, 2025 at 9:30 p.m.",
        "Sat Jun 14 21:30:00 UTC 2025",
        "14 juin 2025 21h30",
        "2025年06月14日 21時30分",
        "２０２５／６／１４（土） 午後9:30",
    ],
)
def test_spellings(read, cell):
    assert moments(read(dated(cell))) == [MOMENT]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Time", "2025-06-14,21:30"),
        ("Time,Date", "9:30 pm,14 Jun 2025"),
        ("date,time", "20250614,2130"),
        ("date,time", "45822,0.8958333333"),
        ("date,time", "2025-06-14 00:00:00,1899-12-30 21:30:00"),
        ("date,time (s)", "2025-06-14,77400"),
        ("date,time", "2025-06-14,21:00/22:00"),
        ("date,seen", "2025-06-14,21:30"),
        ("when,note", "2025-06-14 21:30,a"),
        ("timestamp,note", "45822.895833333,a"),
        ("day,month,year,time", "14,6,2025,21:30"),
        ("year,month,day,hour,minute", "2025,6,14,21,30"),
    ],
)
def test_date_and_time_in_several_columns(read, header, row):
    assert moments(read(f"{header},x,y\n{row},1,2\n")) == [MOMENT]


def test_day_or_month_first_is_asked_unless_a_row_settles_it(read):
    with pytest.raises(InputError, match=r"line 2.*--date-order"):
        read(dated("01/02/2024", "03/02/2024"))
    assert moments(read(dated("01/02/2024"), date_order="mdy"))[0].month == 1
    assert moments(read(dated("01/02/2024", "13/02/2024")))[0].month == 2
    assert moments(read(dated("01/02/2024", "02/13/2024")))[0].month == 1
    assert moments(read(dated("25/06/02", "25/06/19", "25/07/30")))[0].year == 2025
    with pytest.raises(InputError, match="is not a date"):
        read(dated("13/02/2024", "02/13/2024"))


@pytest.mark.parametrize("cell", ["2025-02-30 10:00", "2025-06-01 25:00", "2025-06-01 10:61", "x"])
def test_impossible_dates_are_bad_rows(read, cell):
    with pytest.raises(InputError, match=r"line 3.*is not a date.*--bad-rows drop"):
        read(dated("2025-06-01 10:00", cell))


def test_units(read):
    assert read(dated("1970-01-03 12:00")).time.tolist() == [2.5]
    assert read(dated("1970-01-03 12:00"), time_unit="hour").time.tolist() == [60]
    assert read(dated("0:01:30.5")).time.tolist() == [90.5]
    plain = read(dated(1626098400))
    assert (plain.time.tolist(), plain.source.time_unit) == ([1626098400], None)


def test_unknown_time_of_day(read):
    text = "date,time,x,y\n1970-01-01,6:00,0,0\n1970-01-02,dusk,1,1\n,6:00,2,2\n"
    assert read(text).source.status.tolist() == ["used", "unknown time", "unknown time"]
    assert read(text, unknown_time="12:00").time.tolist() == [0.25, 1.5]
    single = dated("1970-01-01 06:00", "1970-01-02")
    assert read(single).time.tolist() == [0.25, 1]
    assert "line 3" in read(single).source.warnings[0]
    assert len(read(single, unknown_time="drop")) == 1
    assert read(dated("1970-01-01", "1970-01-02"), unknown_time="drop").source.warnings == ()


def test_range_includes_the_whole_last_period(read):
    text = dated("2024-12-31 23:59", "2025-01-01 00:00", "2025-06-30 23:59", "2025-07-01 00:00")
    for end in "2025-06-30", "2025-06", datetime.date(2025, 6, 30), "2025-06-30 23:59":
        assert read(text, start=2025, end=end).source.detection.tolist() == [-1, 0, 1, -1]
    assert read(dated(1, 2, 3, 4), start=2, end=3).time.tolist() == [2, 3]


@pytest.mark.parametrize("setting", ["auto", 1 / 33, "30.303 ms"])
def test_empty_scans_are_counted(read, setting):
    frames = np.array([2, 2, 3, 4, 9, 10, 300])
    data = read(dated(*np.round(frames / 33, 5)), scan_interval=setting, time_unit="s")
    np.testing.assert_array_equal(data.scan, frames - 2)
    assert data.num_scans[0] == len(data.source.scan_times) == 299
    np.testing.assert_array_equal(data.source.scan_times[data.scan], data.time)


def test_irregular_times(read):
    with pytest.raises(InputError, match="not evenly spaced"):
        read(dated(0, 1, 2.6, 7.1), scan_interval="auto")
    data = read(dated(0, 0.1, 2.1), scan_interval=1)
    assert data.time.tolist() == [0, 0, 2.1]
    assert "line 3" in data.source.warnings[0]


@pytest.mark.parametrize(
    ("name", "cell", "options", "is_date"),
    [
        ("timestamp", "43200", {}, False),
        ("timestamp", "43200.123456", {}, False),
        ("timestamp", "43200.89583", {}, True),
        ("timestamp", "43200.89583", {"time_unit": "s"}, False),
        ("timestamp (s)", "43200.89583", {}, False),
        ("timestamp", "43200", {"time_unit": "day"}, True),
        ("date", "43200", {"time_unit": "hour"}, True),
        ("datetime", "43200", {"time_unit": "s"}, False),
        ("datetime", "43200.89583", {"time_unit": "s"}, True),
        ("time (ms)", "20250614", {}, False),
    ],
)
def test_seconds_are_not_a_spreadsheet_s_days(read, name, cell, options, is_date):
    assert read(f"{name},x,y\n{cell},1,2\n", **options).source.is_calendar == is_date


def test_day_numbers_in_a_1904_workbook(read, tmp_path):
    book = openpyxl.Workbook()
    book.epoch = MAC_EPOCH
    for row in ["date", "x", "y"], [44360.895833333, 1, 2]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    assert moments(read(tmp_path / "book.xlsx")) == [MOMENT]


@pytest.mark.parametrize(
    ("hours", "expected", "warning"),
    [
        ([18, 23, 1, 8], [18, 23, 25, 32], "passes midnight (line 4)"),
        ([23, 1, 22, 2], [23, 25, 22, 26], "passes midnight (lines 3 and 5)"),
        ([6, 13, 20, 6, 20], [6, 13, 20, 6, 20], "taken as one day"),
        ([9, 7, 8], [9, 7, 8], ""),
    ],
)
def test_a_clock_that_steps_back(read, hours, expected, warning):
    data = read(dated(*(f"{hour}:00" for hour in hours)))
    assert (data.time[data.source.detection] / 3600).tolist() == expected
    assert warning in " ".join(data.source.warnings)


def test_a_clock_may_count_past_24_beside_a_date(read):
    data = read("date,time,x,y\n1970-01-01,27:00,1,2\n1970-01-01,45:00,1,2\n", bad_rows="drop")
    assert (data.time.tolist(), data.source.status[1]) == ([1.125], "bad")


def test_periods_longer_than_a_day_are_unknown_times(read):
    cells = "2025", "2025-06", "2025-06-01/03", "2025-06-01T00:00/2025-06-03T00:00", "2024/2025"
    data = read(dated(*cells, "2025-06-14/2025-06-14", "2025-06-15"))
    assert data.source.status.tolist() == ["unknown time"] * 5 + ["used"] * 2
    mixed = read("date,x,y\n45822,1,2\n2025-06-01/03,3,4\n")
    assert mixed.source.status.tolist() == ["used", "unknown time"]


@pytest.mark.parametrize(
    ("frames", "options", "scans"),
    [
        ([0, 2, 5], {}, [0, 2, 5]),
        ([0, 2, 5], {"scan_interval": "auto"}, [0, 2, 5]),
        ([8, 16, 24, 32, 40, 64], {}, [0, 1, 2, 3, 4, 7]),
        ([0, 2, 6], {}, [0, 2, 6]),
        ([0, 2, 5], {"scan_interval": "none"}, [0, 1, 2]),
    ],
)
def test_frame_numbers_count_empty_frames(read, frames, options, scans):
    text = "frame,time,x,y\n" + "".join(f"{f},{f / 25},{f},1\n" for f in frames)
    assert read(text, time="frame", **options).scan.tolist() == scans
    assert read(text, **options).scan.tolist() == scans


def test_a_frame_that_is_empty_in_one_group_counts(read):
    data = read("frame,x,y,movie\n0,1,2,a\n2,2,3,a\n1,3,4,b\n", group="movie")
    assert data.num_scans.tolist() == [3, 3, 1]
