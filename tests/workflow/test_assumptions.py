import dataclasses
import re

import numpy as np
import pytest

import jaxmtt
from jaxmtt import models
from jaxmtt.analysis.summary import summarize
from jaxmtt.report import charts, render_report
from jaxmtt.workflow.assumptions import assumptions
from tests import walkers
from tests.synthetic_results import make_data, make_fit, with_links, with_source

DATA, TRUTH = make_data()
DATA = with_source(DATA, length_unit="km", time_unit="day")


def assumed(model):
    return assumptions(model, {name: p.center for name, p in model.free.items()})["assumptions"]


def test_assumptions_are_kept_as_typed_until_they_are_replaced():
    config = jaxmtt.published_range("4000 hectare")
    found = assumed(config.build_model(DATA))
    assert "4000 hectare" in found["range_radius"] and "5 days" in found["crossing_time"]
    assert found["range_area"] == "derived" and "unevenness" not in found

    opened = jaxmtt.published_range("40 km^2", open_ended=True).build_model(DATA)
    assert "from 1 to" in found["number of targets"]
    assert "then less so" in assumed(opened)["number of targets"]

    prior = {"range_radius": models.LogNormal(2.0, 0.1)}
    config = config.with_priors(prior | {"unevenness": 0.5}, unit_labels={"range_radius": "km"})
    model = dataclasses.replace(config.build_model(DATA), cut=("range_radius",))
    found = assumed(model)
    assert found["range_radius"] == "log_normal: median 2.0 km, log_std 0.1"
    assert found["unevenness"] == "0.5"
    assert "range_area" in found and "diffusion" not in found  # It rests on crossing_time too.
    assert assumed(model.with_priors(**prior))["range_radius"] == "its prior"
    assert assumptions(walkers.MODEL, {"diffusion": 1.0}) == {}


@pytest.fixture(scope="module")
def fit():
    """Its count is 400 divided by the area, and so falls along the chart."""
    fit = with_links(make_fit(DATA, TRUTH), TRUTH)
    area = np.random.default_rng(0).lognormal(np.log(40), 0.8, (4, 500))
    posterior = fit.posterior | {"range_area": area, "num_targets": np.round(400 / area)}
    typed = {"assumptions": {"range_area": "<b>40 km^2", "noise_floor": "3 m"}}
    rest = {"seed": 0, "warnings": [], "notes": [], "extra": typed}
    record = summarize(posterior, units={}, settings={"cut": ["range_area"]}, **rest)
    return dataclasses.replace(fit, posterior=posterior, record=record)


def test_every_display_keeps_assumptions_apart_from_estimates(fit):
    page = render_report(fit)
    before, after = page.split("<h2>Estimates</h2>")
    assert "&lt;b&gt;40 km^2" in before and "3 m" in before and "against range_area" in before
    assert "range_area" not in after.split("How this was made")[0]
    for text in repr(fit.summary()), fit._repr_html_():
        estimates, assumed = text.split("assumed")
        assert "range_area" not in estimates and "40 km^2" in assumed
    earlier = {key: value for key, value in fit.record.items() if key != "assumptions"}
    assert "range_area" in repr(type(fit.summary())(earlier)).split("assumed")[1]


def test_the_count_is_charted_against_the_assumed_area(fit):
    (chart,) = charts.range_charts(fit, ["num_targets"])
    x, y = np.array(re.findall(r"M([\d.]+),([\d.]+)", dict(chart.shapes)["dots"]), float).T
    (at_x, areas), (at_y, counts) = (np.array(t, float).T for t in (chart.x_ticks, chart.y_ticks))
    area = np.exp(np.polyval(np.polyfit(at_x, np.log(areas), 1), x))
    np.testing.assert_allclose(np.polyval(np.polyfit(at_y, counts, 1), y), 400 / area, atol=0.6)
