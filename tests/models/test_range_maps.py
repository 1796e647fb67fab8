"""Ranges and densities against dense Gaussians, and on their way to a file and a page."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pyproj
import pytest
from matplotlib.figure import Figure
from scipy import special, stats

import jaxmtt
from jaxmtt import Detections, models, report
from jaxmtt.models.checks import Draws
from jaxmtt.models.range_checks.maps import centers, map_ranges
from jaxmtt.models.range_checks.ranges import Ranges, draw_ranges
from tests.synthetic_results import make_data, make_fit

VARIANCES, RATES, WEIGHTS = np.array([1.0, 4.0]), np.array([0.5, 0.2]), np.array([0.3, 0.7])
MEAN, COVS = np.array([1.0, -2.0]), np.array([[[4, 1], [1, 2]], [[30, -9], [-9, 20]]])


def ranges_of(labels, num_groups=1):
    priors = np.tile(MEAN, (num_groups, 2, 1)), np.tile(COVS, (num_groups, 1, 1, 1))
    fields = WEIGHTS, VARIANCES, RATES, 0.3, [9], 1.0, *priors
    return Ranges(np.array(labels), *(np.repeat([x], len(labels), axis=0) for x in fields))


def test_classes_and_centres_are_those_of_dense_gaussians():
    rng = np.random.default_rng(0)
    times, values = np.sort(rng.uniform(0, 9, 7)), rng.normal(0, 2, (7, 2))
    values[2, 0], errors = np.nan, rng.uniform(0, 1, (7, 2))
    labels = np.array([[0, 1, 0, -1, 1, 0, 0], [0, 0, 0, 0, 0, 5, 0]])
    found = centers(Detections.from_arrays(times, values, noise_std=errors), ranges_of(labels))
    for animal, rows in enumerate(labels[[0, 0, 1, 1]] == [[0], [1], [0], [5]]):
        seen, lags = ~np.isnan(values[rows].ravel()), abs(times[rows] - times[rows, None])
        H, terms = np.tile(np.eye(2), (rows.sum(), 1))[seen], []
        for c, prior in enumerate(COVS):
            cov = np.kron(VARIANCES[c] * np.exp(-RATES[c] * lags), np.eye(2))
            cov = (cov + np.diag(0.09 + errors[rows].ravel() ** 2))[seen][:, seen] + H @ prior @ H.T
            gain, residual = prior @ H.T @ np.linalg.inv(cov), values[rows].ravel()[seen] - H @ MEAN
            np.testing.assert_allclose(found.mean[animal, c], MEAN + gain @ residual)
            np.testing.assert_allclose(found.cov[animal, c], prior - gain @ H @ prior)
            terms.append(np.log(WEIGHTS[c]) + stats.multivariate_normal(cov=cov).logpdf(residual))
        np.testing.assert_allclose(found.weight[animal], special.softmax(terms))


def test_the_prior_of_centres_is_along_the_datas_axes():
    data, labels = make_data()
    fixed = {"range_radius": 2.0, "crossing_time": 1.0, "location_error": 0.1, "unevenness": 1.0}
    model = models.animals(data, num_classes=1, clustered=True, **fixed)
    posterior = {"core_share": np.full((1, 1), 0.2)}
    ranges = draw_ranges(
        model, data, Draws(posterior, {}, labels[None, None], np.zeros(1, int), {})
    )
    expected = np.multiply.outer([0.1, 1.5], np.cov(data.value.T))
    np.testing.assert_allclose(ranges.center_cov[0, 0], expected, rtol=1e-4)
    np.testing.assert_allclose(ranges.center_mean[0, 0, 0], data.value.mean(axis=0), atol=1e-4)


def test_the_density_holds_each_groups_mean_count_where_its_animals_are():
    times, values = np.tile(np.arange(20.0), 2), np.repeat([[-9.0, 0.0], [9.0, 3.0]], 20, axis=0)
    data = Detections.from_arrays(times, values, group=np.arange(40) // 20)
    labels = [np.arange(40) // 20, np.append(np.zeros(20, int), 1 + np.arange(20) % 2)]
    found = map_ranges(data, ranges_of(labels * 50, num_groups=2), labels[0])
    counts = found["density"] * np.prod(np.diff(found["edges"])[:, 0])
    np.testing.assert_allclose(counts.sum(axis=(1, 2)), [1, 1.5], rtol=0.02)
    x, y = found["edges"][:, 1:]
    middles = [counts.sum(axis=2) @ x, counts.sum(axis=1) @ y] / counts.sum(axis=(1, 2))
    np.testing.assert_allclose(middles.T, found["center"], atol=0.5)


def mapped_fit(data, labels):
    fit = make_fit(data, labels, clutter=0)
    ranges = ranges_of([fit.track] * 9, data.num_groups)
    return dataclasses.replace(fit, home_ranges=map_ranges(data, ranges, fit.track))


@pytest.mark.parametrize(("crs", "east"), [(None, 14.0), (None, 179.99), ("EPSG:32633", 14.0)])
def test_geojson_has_rings_of_the_stated_area_about_the_sightings(tmp_path, crs, east):
    lon, lat = np.random.default_rng(0).normal([[east], [46.0]], 0.01, (2, 12))
    place = {"lon": (lon + 180) % 360 - 180, "lat": lat}
    if crs:
        place = dict(zip("xy", pyproj.Proj(crs)(lon, lat), strict=True))
    table = pd.DataFrame({"date": pd.date_range("2024-05-01", periods=12), **place})
    data = jaxmtt.read_detections(table, **({"crs": crs} if crs else {}))
    mapped_fit(data, np.zeros(12, int)).save(tmp_path)
    (feature,) = json.loads((tmp_path / "home_ranges.geojson").read_text())["features"]
    ring, told = np.array(feature["geometry"]["coordinates"][0]), feature["properties"]
    area, _ = pyproj.Geod(ellps="WGS84").polygon_area_perimeter(
        *ring.T
    )  # Anticlockwise is positive.
    assert area / 1e6 == pytest.approx(told["area"], rel=0.01)
    assert np.all(ring[0] == ring[-1]) and np.ptp(ring[:, 0]) < 1
    np.testing.assert_allclose(ring.mean(axis=0) % 360, [east, 46.0], atol=0.03)
    assert (told["sightings"], told["last_seen"]) == (12, "2024-05-12T00:00:00")
    assert "<h2>Home ranges</h2>" in (tmp_path / "report.html").read_text()
    assert jaxmtt.load(tmp_path).home_ranges["cov"].shape == (1, 2, 2)


def test_the_maps_show_one_group_and_need_home_ranges():
    fit, (left, right) = mapped_fit(*make_data(num_groups=2)), Figure().subplots(1, 2)
    rings = report.plot_ranges(fit, ax=left, group=1).collections[0].get_paths()
    assert len(rings) == len(set(fit.track[fit.data.group == 1]))
    shown = report.plot_density(fit, ax=right, group=1).collections[0].get_array()
    np.testing.assert_array_equal(shown, fit.home_ranges["density"][1])
    with pytest.raises(jaxmtt.InputError, match="no home ranges"):
        report.plot_density(dataclasses.replace(fit, home_ranges=None))
