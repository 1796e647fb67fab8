import dataclasses
import io

import numpy as np
import pytest
from matplotlib.figure import Figure

from jaxmtt import report
from jaxmtt.analysis.results import Tracks
from jaxmtt.errors import InputError
from jaxmtt.models.detections import Detections
from tests.synthetic_results import make_data, make_fit, with_source

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def ax():
    return Figure().subplots()


def dots(ax):
    """The points of the clutter and of the tracked detections."""
    return [np.asarray(marks.get_offsets()) for marks in ax.collections[-2:]]


@pytest.mark.parametrize(
    ("size", "dim", "num_tracks", "clutter"),
    [(40, 1, 3, 0.1), (1, 1, 1, 0), (1, 2, 1, 0), (9, 3, 2, 1), (900, 4, 300, 0.1)],
)
def test_every_detection_is_drawn_where_it_is(size, dim, num_tracks, clutter):
    fit = make_fit(*make_data(size, dim, num_tracks), clutter=clutter)
    left, right = Figure().subplots(1, 2)
    assert report.plot_tracks(fit, ax=left) is left
    assert report.plot_timeline(fit, ax=right) is right
    table = np.column_stack([fit.data.time, fit.data.value + fit.data.origin, fit.track])
    for ax, columns in ((left, [0, 1] if dim == 1 else [1, 2]), (right, [0, -1])):
        for points, rows in zip(dots(ax), (fit.track < 0, fit.track >= 0), strict=True):
            np.testing.assert_allclose(points, table[rows][:, columns])
    left.figure.savefig(io.BytesIO(), format="raw", dpi=30)


def test_shading_reaches_two_standard_deviations(ax):
    fit = make_fit(*make_data(1), clutter=0)
    box = report.plot_tracks(fit, ax=ax).collections[0].get_paths()[0].get_extents()
    np.testing.assert_allclose(box.get_points(), fit.tracks.mean + [[-2], [2]] * fit.tracks.std)


def test_bearings_show_the_tracked_positions(ax):
    fit = make_fit(*make_data(dim=1), names=("east", "north"))
    report.plot_tracks(fit, ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("east", "north")
    np.testing.assert_allclose(np.vstack(ax.collections[1].get_segments()), fit.tracks.mean)


def test_a_path_is_broken_where_an_angle_wraps(ax):
    azimuth = np.array([[356.0], [358], [359], [1], [2], [4]])
    tracks = Tracks(np.arange(6.0), np.zeros(6, int), azimuth, np.ones((6, 1)))
    report.plot_tracks(dataclasses.replace(make_fit(*make_data(dim=1)), tracks=tracks), ax=ax)
    path = ax.collections[1].get_paths()[0].vertices
    assert np.flatnonzero(np.isnan(path[:, 1])).tolist() == [3]


def test_a_map_across_the_date_line_stays_in_one_piece(ax):
    data, truth = make_data()
    place = {"crs": "EPSG:4326", "projection": "+proj=aeqd +lat_0=60 +lon_0=180 +datum=WGS84"}
    data = with_source(data, is_geographic=True, length_unit="km", **place)
    report.plot_tracks(make_fit(data, truth), ax=ax)
    assert np.abs(np.abs(dots(ax)[1]) - [180, 60]).max() < 1
    assert np.ptp(ax.get_xlim()) < 2
    assert ax.get_aspect() == pytest.approx(2, rel=0.02)


def test_one_group_can_be_shown(ax):
    data, truth = make_data(num_groups=2)
    fit = make_fit(with_source(data, group_names=("2019", "2020")), truth)
    assert sum(map(len, dots(report.plot_tracks(fit, ax=ax, group=2020)))) == 30


def test_a_column_name_is_not_read_as_mathematics(ax):
    data, truth = make_data()
    report.plot_tracks(make_fit(with_source(data, coord_names=(r"$\no{$", "a\0b")), truth), ax=ax)
    ax.figure.savefig(io.BytesIO(), format="raw", dpi=30)
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"$\no{$", "a b")


def test_plots_of_the_draws():
    fit = make_fit(*make_data())
    count, parameter, trace, matrix = Figure().subplots(4)
    bars = report.plot_count(fit, ax=count).patches
    heights = {round(bar.get_center()[0]): bar.get_height() for bar in bars}
    expected = fit.num_targets_distribution()
    assert heights == pytest.approx({n: expected.get(n, 0) for n in heights})
    assert sum(heights.values()) >= 0.999

    report.plot_parameter(fit, "noise_std[1]", ax=parameter)
    assert (parameter.get_xlabel(), parameter.get_xscale()) == ("noise_std[1] (km)", "log")
    assert parameter.get_legend_handles_labels()[1] == ["prior", "posterior"]

    lines = report.plot_trace(fit, "lp", ax=trace).lines
    np.testing.assert_array_equal([line.get_ydata() for line in lines], fit.sample_stats["lp"])

    image = report.plot_coassociation(fit, ax=matrix).images[0].get_array()
    first = np.flatnonzero(fit.track == 0)
    np.testing.assert_array_equal(image[: len(first), : len(first)], fit.coassociation(first))


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        (report.plot_trace, {"name": "speed"}, "choose one of diffusion"),
        (report.plot_count, {"name": "diffusion"}, "not a count"),
        (report.plot_tracks, {"coords": (0, 2)}, "one or two indices"),
        (report.plot_timeline, {"group": "north"}, "no group 'north'"),
    ],
)
def test_wrong_choices_are_explained(plot, options, message):
    with pytest.raises(InputError, match=message):
        plot(make_fit(*make_data()), **options)


def test_neighbours_differ_in_colour_and_their_numbers_do_not_collide(ax):
    """Tracks that are a palette's length apart in number are side by side, and end in one place."""
    truth = np.repeat(np.arange(34), 5)
    away = np.tile(np.linspace(1.5, 0.01, 5), 34) * np.where(truth < 17, 1, -1)
    value = np.column_stack([truth % 17 % 4 * 4 + away, truth % 17 // 4 * 4.0])
    data = Detections.from_arrays(np.arange(170), value)
    tracks = Tracks(data.time, truth, value, np.full_like(value, 0.01))
    fit = dataclasses.replace(make_fit(data, truth, clutter=0), track=truth, tracks=tracks)
    labels = report.plot_tracks(fit, ax=ax).texts
    colors = np.array([label.get_color() for label in labels])
    assert np.linalg.norm(colors[:17] - colors[17:], axis=1).min() > 0.25
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in labels]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 34
