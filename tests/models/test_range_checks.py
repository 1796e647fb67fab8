"""The true parameters and labels are a posterior draw, so they can stand in for a fit."""

import numpy as np
import pytest

from jaxmtt import Detections, models
from jaxmtt.models.checks import Draws, is_misfit
from jaxmtt.models.range_checks import predictive
from jaxmtt.models.range_checks.doubts import count_doubts
from jaxmtt.models.range_checks.limit import limit_doubts
from jaxmtt.models.range_checks.predictive import predictive_checks
from jaxmtt.models.range_checks.ranges import Ranges, draw_ranges
from tests.herds import herd

ANIMALS, SIZE, STDS = 12, 300, np.array([1.0, 3.0])


def ranges_of(labels, stds=STDS, total=(ANIMALS,), concentration=None, draws=100):
    fields = labels, [0.5, 0.5], np.square(stds), 1 / STDS, 0.1, total, concentration
    return Ranges(*(None if x is None else np.repeat([x], draws, axis=0) for x in fields))


def sightings(seed, rates=None, in_turn=False):
    rng = np.random.default_rng(seed)
    times, labels = np.sort(rng.uniform(0, 100, SIZE)), rng.choice(ANIMALS, SIZE, p=rates)
    labels, stds = np.sort(labels) if in_turn else labels, rng.choice(STDS, ANIMALS)
    return times, herd(rng, times, labels, stds, stds, error=0.1), labels


def misfits(times, values, labels, **options):
    checks = predictive_checks(Detections.from_arrays(times, values), ranges_of(labels, **options))
    return {name for name, check in checks.items() if is_misfit(check)}


def test_p_values_are_uniform_under_the_model():
    runs, p_values = 40, []
    for seed in range(runs):
        rates = np.random.default_rng([seed, 1]).dirichlet(np.full(ANIMALS, 2.0))
        times, values, labels = sightings(seed, rates)
        labels[::10] = -1
        ranges = ranges_of(labels, concentration=2.0, draws=40)
        checks = predictive_checks(Detections.from_arrays(times, values), ranges)
        p_values.append([check["p_value"] for check in checks.values()])
    assert np.shape(p_values) == (runs, 4)
    assert np.all(abs(np.mean(p_values, axis=0) - 0.5) < 4 / np.sqrt(12 * runs))


def test_each_habit_fails_its_check():
    times, values, labels = sightings(0)
    resting, roaming = values.copy(), values.copy()
    for label in range(4):
        resting[labels == label] = values[labels == label][0]
    roaming[::8] += 30
    rates = 0.7 ** np.arange(ANIMALS)
    assert "short_steps" in misfits(times, resting, labels)
    assert "long_steps" in misfits(times, roaming, labels)
    assert "presence" in misfits(*sightings(0, in_turn=True))
    assert "unevenness" in misfits(*sightings(0, rates / rates.sum()))


@pytest.mark.parametrize(("p_value", "is_near"), [(0.5, False), (0.003, True), (0.02, True)])
def test_a_check_near_its_limit_gets_enough_replicates_to_decide(monkeypatch, p_value, is_near):
    """The first 200 replicates put the p-value exactly at the limit, unless it is far from it."""
    sizes = []

    def statistics(rng, data, ranges):
        sizes.append(len(ranges.labels))
        beyond = np.arange(200) < 2 if is_near and len(sizes) == 1 else rng.random(200) < p_value
        return {"presence": np.stack([np.ones(200), 2.0 * beyond])}

    monkeypatch.setattr(predictive, "_statistics", statistics)
    check = predictive_checks(None, ranges_of(np.arange(3), draws=4000))["presence"]
    assert is_misfit(check) == (p_value < 0.01)
    assert (sum(sizes) > 200) == is_near


@pytest.mark.parametrize(
    ("options", "mean", "message"),
    [
        ({}, 12, None),
        ({}, 140, "one target for each sighting in 1 of 2 groups"),
        ({"max_targets": 400}, 140, None),
        ({"max_targets": 14}, 12, "max_targets in 1 of 2 groups"),
        ({"open_ended": True}, 140, "one target for each sighting"),
    ],
)
def test_a_count_near_the_edge_of_its_prior_is_a_lower_limit(options, mean, message):
    data = Detections.from_arrays(*sightings(0)[:2], group=np.arange(SIZE) // 150)
    totals = np.random.default_rng(0).poisson([2, mean], (1000, 2))
    doubts = limit_doubts(models.animals(data, num_classes=1, **options), data, {}, totals)
    assert [message in x and "only a lower limit" in x for x in doubts] == [True] * bool(message)


def test_the_edge_is_noticed_where_no_other_check_can_run():
    data = Detections.from_arrays(*sightings(0)[:2])
    model = models.home_range(data, max_targets=5, diffusion=1, noise_std=1, timeout=5.0)
    posterior = {"reversion_rate": np.ones((1, 2)), "num_targets": np.array([[4, 5]])}
    draws = Draws(posterior, {}, np.zeros((1, 2, SIZE), np.int32), np.arange(2), {})
    assert "max_targets (5)" in model.checks(model, data, draws).warnings[0]


def test_tracks_of_one_detection_support_no_check():
    times, values, _ = sightings(0)
    ranges = ranges_of(np.arange(SIZE), total=[SIZE], draws=5)
    assert predictive_checks(Detections.from_arrays(times, values), ranges) == {}


def test_ranges_come_only_from_home_range_models():
    times, values, labels = sightings(0)
    data = Detections.from_arrays(times, values, group=np.arange(SIZE) // 150)
    fixed = {"crossing_time": 2.0, "location_error": 0.1, "unevenness": 0.5, "range_spread": 0.5}
    model = models.animals(data, num_classes=2, **fixed)
    _, first_rows, track = np.unique(labels + ANIMALS * data.group, True, True)
    associations = np.tile(first_rows[track].astype(np.int32), (1, 2, 1))
    posterior = {"range_radius": np.array([[1.0, 5.0, 1.0, 5.0]])}
    ranges = draw_ranges(model, data, Draws(posterior, {}, associations, np.array([1, 3]), {}))
    factors = np.exp([-0.5, 0.5])
    np.testing.assert_allclose(ranges.variance[-1], (5 * factors) ** 2 / 5.9915, rtol=1e-4)
    np.testing.assert_allclose(ranges.rate[0], 0.5 / factors, rtol=1e-4)
    assert ranges.total.shape[1] == 2 and ranges.total.min() == ANIMALS
    mortal = models.home_range(data, diffusion=1, reversion_rate=1, noise_std=1, timeout=5.0)
    assert draw_ranges(mortal, data, Draws({}, {}, associations, np.array([1, 3]), {})) is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({}, None),
        ({"count": 200}, "1.5 detections per target"),
        ({"slope": -5.0}, "lower the count by about 5"),
        ({"shift": 4.0}, "implausible under its prior"),
        ({"stds": [0.01, 0.03]}, "smaller than the location error"),
        ({"stds": [200.0, 600.0]}, "times as wide"),
        ({"p_value": 0.0}, "several times too high"),
    ],
)
def test_each_doubt_is_raised_alone(change, message):
    case = {"count": ANIMALS, "slope": 0.0, "shift": 0.0, "stds": STDS, "p_value": 0.5} | change
    times, values, labels = sightings(0)
    data = Detections.from_arrays(times, values)
    prior, draws = np.random.default_rng(0).normal(size=(2, 1, 4000))
    posterior = {
        "diffusion": np.exp(draws + case["shift"]),
        "num_targets": case["count"] + case["slope"] * draws,
    }
    doubts = count_doubts(
        models.home_range(data, reversion_rate=1.0, noise_std=1.0),
        data,
        posterior,
        {"diffusion": np.exp(prior[0])},
        ranges_of(labels, case["stds"]),
        {"any": {"observed": 9, "low": 0, "high": 1, "p_value": case["p_value"]}},
    )
    assert [message in doubt for doubt in doubts] == [True] * (message is not None)
