"""Columns and numbers that look like a time or a position, and are none."""

import numpy as np
import pandas as pd
import pytest

from jaxmtt.errors import InputError

FRAMES, TARGETS = 12, 3
TIMES = ["frame", "Frame", "frame_index", "t", "time", "ImageNumber", "image_id", "step"]
AXES = [
    *(("x", "y"), ("X", "Y"), ("pos_x", "pos_y"), ("x [px]", "y [px]"), ("cx", "cy")),
    *(("centroid-0", "centroid-1"), ("xnm", "ynm"), ("a", "b"), ("depth",)),
]


def clean_table(rng):
    frame, target = np.divmod(np.arange(FRAMES * TARGETS), TARGETS)
    walks = rng.uniform(20, 400, (TARGETS, 2)) + rng.normal(0, 1, (FRAMES, TARGETS, 2)).cumsum(0)
    return frame, target, walks.reshape(-1, 2).round(2)


def decoys(frame, target):
    """For each kind, its values and the names that it goes by."""
    size = len(frame)
    seconds = pd.Timestamp("2025-03-01 10:00") + pd.to_timedelta(frame // 5, "s")
    return [
        (np.arange(size), ["", "Unnamed: 0", "index", "Nr", "X", "row", "step", "id", "epoch"]),
        (target + 1, ["TID", "id", "fish", "ObjectNumber", "track", "label", "cell"]),
        (np.zeros(size, int), ["time", "timestamp", "Frame", "z", "Slice", "t", "gain", "x0"]),
        (np.full(size, "2025-03-01"), ["date", "timestamp", "recorded"]),
        (np.full(size, -1), [("x", "y"), ("world_x", "world_y"), ("X", "Y", "Z")]),
        (np.full(size, 12.5), [("lon", "lat"), ("stage_x", "stage_y")]),
        (seconds.astype(str), ["timestamp", "datetime", "time"]),
        ((frame / 30).round(1), ["time", "Time (s)", "seconds", "elapsed", "t"]),
    ]


def test_decoys_give_the_clean_result_or_a_question(read):
    rng, answered = np.random.default_rng(0), 0
    for _ in range(trials := 300):
        frame, target, places = clean_table(rng)
        time, axes = TIMES[rng.integers(len(TIMES))], AXES[rng.integers(len(AXES))]
        columns = {time: frame, **dict(zip(axes, places.T, strict=False))}
        kinds = decoys(frame, target)
        for values, names in (kinds[i] for i in rng.choice(len(kinds), rng.integers(1, 4))):
            names = names[rng.integers(len(names))]
            columns = dict.fromkeys([names] if isinstance(names, str) else names, values) | columns
        order = list(rng.permutation(list(columns)))
        text = pd.DataFrame(columns)[order].to_csv(index=False)
        try:
            data = read(text)
        except InputError as error:
            assert "--time" in str(error) or "--coords" in str(error), text
            continue
        answered += 1
        # Columns whose names do not order them keep the file's order.
        in_order = [axes.index(name) for name in order if name in axes]
        expected = places[:, in_order] if "a" in axes else places[:, : len(axes)]
        np.testing.assert_array_equal(data.time, frame, text)
        np.testing.assert_allclose(data.value + data.origin, expected, err_msg=text)
    assert answered > 0.8 * trials


def table(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


FRAME, TARGET, PLACES = clean_table(np.random.default_rng(1))
X, Y = PLACES.T


@pytest.mark.parametrize(
    ("columns", "flag"),
    [
        ({"frame": FRAME, "centroid-0": X, "area": Y}, "one axis of several"),
        ({"frame": FRAME, "row": X}, "one axis of several"),
        ({"frame": FRAME % 4, "date": [f"2025-03-0{1 + f // 4}" for f in FRAME]}, "--group"),
        ({"frame": FRAME, "head_x": X, "head_y": Y, "tail_x": Y, "tail_y": X}, "--pairs"),
        ({"frame": range(36), "x1": X, "y1": Y, "x2": X + 9, "y2": Y + 9}, "--box.*--pairs"),
        ({"frame": FRAME, "x1": X, "y1": Y, "x2": Y, "y2": X}, "--box"),
        ({"frame": FRAME, "bbox": [f"[{x}, 2, 3, 4]" for x in X]}, "--box-format"),
    ],
)
def test_two_readings_are_refused(read, columns, flag):
    places = {"x": X, "y": Y} if "date" in columns else {}
    with pytest.raises(InputError, match=flag):
        read(table(**columns, **places))


@pytest.mark.parametrize(
    "names",
    [
        "centroid-0,centroid-1,centroid-2",
        "row,col",
        "row,column",
        "centroid_row,centroid_col",
        "u,v",
    ],
)
def test_axes_under_other_names(read, names):
    axes = dict(zip(names.split(","), (X, Y, X + Y), strict=False))
    data = read(table(label=TARGET, area=X * 2, mean=Y * 2, **axes, frame=FRAME))
    assert data.source.roles["coords"] == tuple(axes)


@pytest.mark.parametrize(
    ("names", "values"),
    [
        ("xmin,ymin,xmax,ymax", (X, Y, X + 8, Y + 6)),
        ("xtl,ytl,xbr,ybr", (X, Y, X + 8, Y + 6)),
        ("bbox_x1,bbox_y1,bbox_x2,bbox_y2", (X, Y, X + 8, Y + 6)),
        ("Left,Top,Width,Height", (X, Y, 8, 6)),
        ("bbox_x,bbox_y,bbox_w,bbox_h", (X, Y, 8, 6)),
        ("x_center,y_center,width,height", (X + 4, Y + 3, 8, 6)),
        ("cx (px),cy (px),w (px),h (px)", (X + 4, Y + 3, 8, 6)),
    ],
)
def test_boxes_under_their_usual_names(read, names, values):
    data = read(table(frame=FRAME, **dict(zip(names.split(","), values, strict=True))))
    assert data.source.is_boxes
    np.testing.assert_allclose(data.value + data.origin, np.c_[X + 4, Y + 3, [[8, 6]] * len(X)])


def test_numbered_columns_are_unfolded_with_their_units_and_confidences(read):
    names = "fish1_x (cm),fish1_y (cm),fish1_conf,fish2_x (cm),fish2_y (cm),fish2_conf"
    data = read(f"frame,{names}\n0,1,2,0.5,7,8,0.25\n1,2,3,0.75,,,\n")
    assert (data.value.tolist(), data.source.length_unit) == ([[1, 2], [7, 8], [2, 3]], "cm")
    assert data.confidence.tolist() == [0.5, 0.25, 0.75]


@pytest.mark.parametrize(
    ("offset", "odd", "is_missing"),
    [
        (0, (-1, -1), True),
        (0, (-999, 30.5), True),
        (0, (9999, 9999), True),
        (0, (0, 0), True),
        (0, ("inf", "-inf"), True),
        (0, (3.4028235e38, 3.4028235e38), True),
        (-200, (-1, -1), True),
        (5e6, (-9999, -9999), True),
        (-200, (-1, 30.5), False),
        (-200, (0, 0), False),
        (-1100, (-999, -999.5), False),
        (700, (999, 900.5), False),
    ],
)
def test_placeholders_are_missing_values(read, offset, odd, is_missing):
    text = table(frame=FRAME, x=X + offset, y=Y + offset)
    source = read(text + "".join(f"{frame},{odd[0]},{odd[1]}\n" for frame in range(3))).source
    assert source.status.tolist() == ["used"] * len(X) + ["missing" if is_missing else "used"] * 3
    assert any("3 rows (lines 38, 39 and 40)" in doubt for doubt in source.warnings) == is_missing


def test_placeholders_can_be_kept_and_minus_one_is_a_place_on_a_grid(read):
    assert len(read(table(t=[0, 1, 2], x=[5, 6, -1], y=[7, 9, -1]), non_detections="keep")) == 3
    assert len(read(table(t=[0, 1, 2], x=[-1, 0, 1], y=[-1, 0, 2]))) == 3


def test_placeholders_for_a_time_a_confidence_and_a_box(read):
    frame, conf = np.where(np.arange(len(X)) == 0, -1, FRAME), np.where(TARGET == 2, -1, X / 500)
    data = read(table(frame=frame, x=X, y=Y, conf=conf))
    assert data.source.status[0] == "unknown time"
    np.testing.assert_array_equal(np.isnan(data.confidence), TARGET[1:] == 2)
    boxes = read("frame,left,top,width,height\n1,-1,-1,5,6\n1,-1,-1,-1,-1\n2,0,0,0,0\n")
    assert boxes.source.status.tolist() == ["used", "missing", "missing"]


@pytest.mark.parametrize(
    ("name", "times", "scans"),
    [
        ("frame", 1 + 15 * np.arange(12), 12),
        ("frame", np.round(7.5 * np.arange(12)), 12),
        ("time", np.r_[:6, 10:16], 16),
        ("time", 0.04 * np.r_[:6, 206:212], 212),
        ("time", np.arange(12) ** 2, 12),
    ],
)
def test_the_scans_that_times_imply(read, name, times, scans):
    boxes = {"left": X, "top": Y, "width": 8, "height": 6}
    for places in {"x": X, "y": Y}, boxes:
        assert read(table(**{name: times[FRAME]}, **places)).num_scans[0] == scans


@pytest.mark.parametrize(("digits", "time"), [(2, "frame"), (4, "time")])
def test_a_clock_gives_way_to_frames_only_if_rounding_distorts_its_steps(read, digits, time):
    data = read(table(frame=FRAME, time=(FRAME / 60).round(digits), x=X, y=Y))
    assert data.source.roles["time"] == (time,)


@pytest.mark.parametrize(
    ("comment", "separator"),
    [("# x and y of each spot in a frame", " "), ("# x, y and frame", ",")],
)
def test_a_comment_is_no_header(read, comment, separator):
    rows = pd.DataFrame(np.c_[X, Y, FRAME, X]).to_csv(index=False, header=False, sep=separator)
    np.testing.assert_array_equal(read(f"{comment}\n{rows}", columns="x,y,frame,amp").time, FRAME)


def test_frames_win_however_they_are_spelled_and_although_one_is_missing(read):
    frame = [f"{number:e}" for number in FRAME[:-1]]
    data = read(table(frame=[*frame, ""], time=FRAME // 5, x=X, y=Y))
    np.testing.assert_array_equal(data.time, FRAME[:-1])


def test_one_wild_row_does_not_turn_centring_off(read):
    data = read(table(frame=[*FRAME, 3], x=[*X / 100 + 5e5, 17], y=[*Y / 100 + 5e6, 23]))
    assert np.sort(np.abs(data.value).max(axis=1))[-2] < 5
