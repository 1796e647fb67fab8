import jax
import numpy as np
import pytest
from scipy.stats import multivariate_normal

from jaxmtt import Detections, log_joint, models, simulate
from jaxmtt.errors import InputError
from jaxmtt.rbmcda.track import Tracker
from tests.cases import quick_jit

TIME = np.repeat(np.arange(6.0), 2)
LABELS = np.tile([0, 1], 6)
POINTS = np.stack([40 + 3 * TIME, 60 * LABELS - 20 - TIME], axis=1)
POINTS += np.random.default_rng(0).normal(0, 0.3, POINTS.shape)
POLAR = np.stack([np.hypot(*POINTS.T), np.degrees(np.arctan2(*POINTS.T[::-1])) % 360], axis=1)
VALUES = {"tracking": POINTS, "radar": POLAR, "bearings": POLAR[:, 1]}


def build(preset="tracking", **options):
    data = Detections.from_arrays(TIME, VALUES[preset])
    return getattr(models, preset)(data, **options), data


def typical(model):
    return {
        name: prior.a / (prior.a + prior.b) if isinstance(prior, models.Beta) else prior.median
        for name, prior in model.free.items()
    }


def log_density(model, params, data):
    """Of the first target's detections."""

    def follow(params, data):
        tracker = Tracker(model.parts(params), data.take(0))
        track, first = tracker.start(data.take(0), 0)
        return first + jax.lax.scan(tracker.extend, track, data.take(np.arange(2, 12, 2)))[1].sum()

    return float(quick_jit(follow)(params, data.on_device()))


@pytest.mark.parametrize(
    ("preset", "options"),
    [
        ("tracking", {"motion": "constant_acceleration", "per_axis": True, "occlusions": True}),
        ("tracking", {"motion": "coordinated_turn", "association": "timeout"}),
        ("tracking", {"motion": "random_walk", "association": "latent_number"}),
        ("radar", {"association": "fixed_number", "num_targets": 2}),
        ("bearings", {"max_range": 100, "path": [[0, 0, 0], [5, 1, 2]]}),
    ],
)
def test_default_priors_favour_the_true_tracks(preset, options):
    model, data = build(preset, **options)
    assert model.free.keys() == model.priors.keys()
    density = quick_jit(lambda labels: log_joint(model, typical(model), data, labels))
    swapped = np.where(TIME < 3, LABELS, 1 - LABELS)
    assert density(LABELS) > density(swapped)
    assert density(LABELS) > density(np.full(len(TIME), -1))


def test_default_priors_follow_the_units():
    options = {"motion": "constant_acceleration", "association": "gamma_lifetime"}
    model, _ = build(**options, correlated_noise=True)
    scaled = Detections.from_arrays(60 * TIME, 1000 * POINTS)
    medians = typical(models.tracking(scaled, **options, correlated_noise=True))
    for name, median in typical(model).items():
        length, time = model.dimensions.get(name, (0, 0))
        assert medians[name] == pytest.approx(median * 1000**length * 60**time)


def test_correlated_noise_is_one_joint_gaussian():
    model, data = build(motion="random_walk", correlated_noise=True)
    params = typical(model) | {"noise_std": 2.0, "diffusion": 1.5, "lasting_time": 3.0}
    t = TIME[::2]
    noise = 4 * (0.5 * np.exp(-np.abs(t - t[:, None]) / 3) + 0.5 * np.eye(6))
    cov = 1.5**2 * np.minimum(t, t[:, None]) + noise
    expected = sum(
        multivariate_normal.logpdf(x[::2] - x.mean(), cov=cov + x.var(ddof=1)) for x in POINTS.T
    )
    assert log_density(model, params, data) == pytest.approx(expected, abs=1e-3)


def test_a_whole_turn_changes_nothing_when_the_coordinate_wraps():
    plain, data = build()
    turned = data.replace(value=data.value + np.outer(TIME > 2, [360, 0]))
    wrapped = log_density(build(periods=[360, 0])[0], typical(plain), turned)
    assert wrapped == pytest.approx(log_density(plain, typical(plain), data), abs=1e-3)


def test_the_radar_methods_agree():
    given = {"range_std": 0.3, "bearing_std": 0.3}
    densities = [
        log_density(model, typical(model) | given, data)
        for model, data in (build("radar", method=m) for m in ("converted", "ekf", "ukf"))
    ]
    assert np.ptp(densities) < 0.5


def test_clutter_held_at_zero_is_absent():
    model, _ = build(clutter_rate=0)
    assert not model.parts(typical(model)).association.has_clutter


@pytest.mark.parametrize(
    ("preset", "options", "message"),
    [
        ("tracking", {"motion": "fast"}, "motion must be one of"),
        ("tracking", {"association": "jpda"}, "association must be one of"),
        ("tracking", {"num_targets": 2}, "go together"),
        ("tracking", {"association": "timeout", "max_gap": 3}, "belong to association 'scans'"),
        ("tracking", {"periods": [360]}, "each of the 2 coordinates"),
        ("tracking", {"periods": [360, 0], "correlated_noise": True}, "cannot be combined"),
        ("tracking", {"motion": "coordinated_turn", "per_axis": True}, "share their parameters"),
        ("radar", {"degrees": False}, "check degrees"),
        ("radar", {"sensors": [[0, 0], [1, 1]]}, "--sensor"),
        ("radar", {"sensors": [[0, 0, 0]]}, r"\[x, y\] rows"),
        ("radar", {"path": [[0, 0, 0], [2, 1, 1]]}, "span those of the detections"),
        ("bearings", {"max_range": 0}, "positive"),
    ],
)
def test_mistakes_are_explained(preset, options, message):
    with pytest.raises(InputError, match=message):
        build(preset, **options)


def test_two_sensors_that_look_at_once_can_be_simulated():
    like = Detections.from_arrays(TIME, POLAR, sensor=LABELS)
    model = models.radar(like, sensors=[[0, 0], [10, 0]])
    params = typical(model) | {"initial_targets": 20.0}
    truth = simulate(0, model, params, TIME, sensor=LABELS).truth
    at_once = truth.state[(truth.target == np.bincount(truth.target).argmax()) & (truth.time == 0)]
    np.testing.assert_allclose(at_once[0], at_once[1], atol=1e-4)
