"""Small problems, each written twice: from the package's parts, and as an oracle.

A case combines many features, because compiling is what the tests cost. Detections are close enough
together that hundreds of partitions share the posterior.
"""

import dataclasses
import functools
import json
from pathlib import Path

import jax
import numpy as np
from scipy import stats

from jaxmtt import Detections
from jaxmtt import models as m
from jaxmtt.models.association.boxes import Boxes
from jaxmtt.models.association.view import View
from tests.oracles import association, tracks
from tests.oracles import boxes as oracle_boxes
from tests.oracles.posterior import Oracle

CENTER = np.array([0.2, -0.1]), np.array([[1.5, 0.5], [0.5, 1.0]])
BOX = np.array([-3.0, -2.5]), np.array([3.0, 2.5])
PLACES = (
    np.array([[-9, 4], [8, -5], [-4, 9], [11, 2], [1, -3], [-12, -2], [5, 7], [9, -9], [2, 3]]) / 10
)
TIMES = np.array([0.0, 0.3, 0.5, 0.5, 1.1, 1.4, 2.2, 2.5, 2.6])
REFERENCE_PRIORS = {"diffusion": 15.0, "reversion_rate": 1 / 3, "noise_std": 0.75}  # modes


def quick_jit(function, level=0):
    """`jax.jit` without optimisation, for a function that runs briefly, or with the cheap kinds."""
    options = {"xla_backend_optimization_level": level, "xla_llvm_disable_expensive_passes": True}
    return jax.jit(function, compiler_options=options)


def full_jit(function):
    """`jax.jit` as users have it, without the savings of `conftest.py`."""
    options = {"xla_backend_optimization_level": 3, "xla_llvm_disable_expensive_passes": False}
    if jax.__version_info__[:2] == (0, 10):
        options["xla_cpu_use_fusion_emitters"] = True
    return jax.jit(function, compiler_options=options)


@dataclasses.dataclass
class Case:
    """`num_slots` is as small as the case allows. `exact` maps parameters to an `Oracle`."""

    params: dict
    build: object
    exact: object
    num_slots: int
    padding: int = 0

    def __post_init__(self):
        self.oracle = self.exact(**self.params)
        self.size = len(self.oracle.time)
        self.model = m.Model(self.params, lambda params: self.build(**params))
        self.unpadded = Detections.from_arrays(**self.oracle.data, center=False)
        self.data = self.unpadded.pad(self.size + self.padding) if self.padding else self.unpadded

    def pad(self, labels):
        return np.pad(labels, ((0, 0), (0, self.padding)), constant_values=-1)


def _home_range(q, rate, std, prior):
    parts = m.OrnsteinUhlenbeck(q, rate), m.LinearSensor(std), m.HomeRangeBirth(*CENTER)
    return m.Parts(*parts, prior, m.UniformClutter(*BOX))


def _random_walk(q, std, prior):
    parts = m.RandomWalk(q), m.LinearSensor(std), m.GaussianBirth([0.2, -0.1], [1.5, 1.5])
    return m.Parts(*parts, prior, m.UniformClutter(*BOX))


def _walk_oracle(data, q, std, prior, box=BOX):
    return Oracle(data, [(1, tracks.random_walk(q, CENTER[0], 1.5))], std, prior, box)


def plain():
    """The paper's model."""

    def exact(q, rate, std):
        data = {"time": TIMES[:7], "value": PLACES[:7]}
        motion = tracks.home_range(q, rate, *CENTER)
        return Oracle(data, [(1, motion)], std, association.latent_number())

    def build(q, rate, std):
        return _home_range(q, rate, std, m.LatentNumber())

    return Case({"q": 1.2, "rate": 0.8, "std": 0.5}, build, exact, num_slots=7)


def _with_everything(data, identity):
    """Add identities, marks, noise of each detection's own and a missing component."""
    size = len(data["time"])
    value = PLACES[:size].copy()
    value[2, 1] = np.nan
    marks, noise_std = [0, 1, -1, 1, 0, 2, 0, -1, 0][:size], 0.4 * abs(PLACES[::-1][:size])
    return data | {"value": value, "identity": identity, "marks": marks, "noise_std": noise_std}


def animals():
    """Uneven rates, clutter, classes, marks, identities, groups and padding."""
    data = {"time": np.append(TIMES[:6], TIMES[:3]), "group": [0] * 6 + [1] * 3}
    data = _with_everything(data, identity=[-1, 0, -1, 1, -1, 0, -1, 0, -1])
    prevalence = [0.5, 0.3, 0.2]

    def exact(q, rate, std, alpha, clutter, error, share):
        classes = [(share, q), (1 - share, 3 * q)]
        classes = [(p, tracks.home_range(size, rate, *CENTER)) for p, size in classes]
        prior = association.latent_number(concentration=alpha, clutter=clutter)
        return Oracle(data, classes, std, prior, BOX, (prevalence, error))

    def build(q, rate, std, alpha, clutter, error, share):
        prior = m.LatentNumber(concentration=alpha, clutter_probability=clutter)
        sizes = q * np.array([1.0, 3.0])
        classes = m.Mixture([share, 1 - share], sizes, lambda q: m.OrnsteinUhlenbeck(q, rate))
        parts = _home_range(q, rate, std, prior)
        return parts._replace(dynamics=classes, marks=(m.Mark(prevalence, error),))

    params = {"q": 0.7, "rate": 0.8, "std": 0.5, "alpha": 0.7, "clutter": 0.25, "error": 0.4}
    return Case(params | {"share": 0.6}, build, exact, num_slots=6, padding=2)


def _scans(data, clutter, max_gap, num_slots, padding=0, mark=None):
    def exact(q, std, birth, detect, survive, initial, redetect, clutter=0.0):
        sizes = [(0.5, q), (0.5, 3 * q)] if mark else [(1, q)]
        birth_state = CENTER[0], np.array([0.3, 0.0]), 1.5, 0.6
        classes = [(p, tracks.constant_velocity(size, *birth_state)) for p, size in sizes]
        prior = association.scans(birth, clutter, detect, survive, initial, redetect, max_gap)
        return Oracle(data, classes, std, prior, BOX if clutter else None, mark)

    def build(q, std, birth, detect, survive, initial, redetect, clutter=0.0):
        classes = m.Mixture([1.0, 1.0], q * np.array([1.0, 3.0]), m.ConstantVelocity)
        return m.Parts(
            classes if mark else m.ConstantVelocity(q),
            m.LinearSensor(std),
            m.GaussianBirth([0.2, -0.1, 0.3, 0.0], [1.5, 1.5, 0.6, 0.6]),
            m.Scans(birth, clutter, detect, survive, initial, redetect, max_gap),
            m.UniformClutter(*BOX),
            (m.Mark(*mark),) if mark else (),
        )

    params = {"q": 0.8, "std": 0.6, "birth": 0.5, "detect": 0.6, "survive": 0.8, "initial": 1.0}
    params |= {"redetect": 0.4} | ({"clutter": clutter} if clutter else {})
    return Case(params, build, exact, num_slots, padding)


def scans():
    """Clutter and empty scans, with more tracks than slots, so that slots must be reused."""
    scan = np.array([1, 1, 2, 3, 4, 5, 7, 7])
    data = {"time": 0.4 * scan, "value": PLACES[:8], "scan": scan, "num_scans": 9}
    return _scans(data, clutter=0.4, max_gap=2, num_slots=6)


def marked_scans():
    """Scans without clutter, with classes, marks, identities, groups and padding."""
    scan = np.array([0, 0, 1, 2, 2, 4, 1, 2, 2])
    data = {"time": 0.4 * scan, "scan": scan, "num_scans": [6] * 6 + [3] * 3}
    data = _with_everything(data | {"group": [0] * 6 + [1] * 3}, [-1, 0, -1, -1, -1, 0, 0, -1, 1])
    mark = [0.5, 0.3, 0.2], 0.4
    return _scans(data, clutter=0.0, max_gap=2, num_slots=6, padding=1, mark=mark)


def boxes():
    """Boxes that cover each other, with an empty scan, known clutter and padding."""
    scan = np.array([0, 1, 1, 2, 4, 5, 5])
    value = np.hstack([PLACES[:7], 2 + PLACES[2:] / 2])
    data = {"time": 0.4 * scan, "value": value, "scan": scan, "num_scans": 7}
    data["clutter"] = np.arange(7) == 2
    mean, box = [0.0, 0.0, 2.0, 2.0], (np.array([-2.0, -2, 0, 0]), np.array([2.0, 2, 4, 4]))
    view = View(Detections.from_arrays(**data, center=False), 4)

    def exact(q, std, **rates):
        prior = oracle_boxes.prior(value, 4, **rates)
        return Oracle(data, [(1, tracks.random_walk(q, mean, 1.0))], std, prior, box)

    def build(q, std, birth, clutter, detect, survive, initial, redetect, **geometry):
        prior = Boxes(birth, clutter, detect, survive, initial, redetect, 4, view=view, **geometry)
        parts = m.RandomWalk(q, 4), m.LinearSensor(std), m.GaussianBirth(mean, [1.0] * 4)
        return m.Parts(*parts, prior, m.UniformClutter(*box))

    params = {"q": 0.6, "std": 0.6, "birth": 0.4, "clutter": 0.3, "detect": 0.7, "survive": 0.9}
    params |= {"initial": 1.0, "redetect": 0.6, "occlusion": 2.5, "edge_width": 0.2}
    params |= {"entry_share": 0.6, "exit_probability": 0.4}
    return Case(params, build, exact, num_slots=7, padding=1)


def fixed_number():
    """Three targets in three slots, with clutter."""

    def exact(q, std, clutter):
        data = {"time": TIMES[:6], "value": PLACES[:6]}
        return _walk_oracle(data, q, std, association.latent_number(3, 3, clutter=clutter))

    def build(q, std, clutter):
        return _random_walk(q, std, m.FixedNumber(3, clutter_probability=clutter))

    return Case({"q": 0.9, "std": 0.6, "clutter": 0.2}, build, exact, num_slots=3)


def timeout():
    """The paper's prior with clutter and time-outs, in two groups, with padding."""
    data = {
        "time": np.append(TIMES[1:7], TIMES[:2]),
        "value": PLACES[:8],
        "group": [0] * 6 + [1] * 2,
    }

    def exact(q, std, clutter):
        return _walk_oracle(data, q, std, association.latent_number_with_timeout(0.85, clutter))

    def build(q, std, clutter):
        return _random_walk(q, std, m.LatentNumber(clutter_probability=clutter, timeout=0.85))

    return Case({"q": 0.9, "std": 0.6, "clutter": 0.2}, build, exact, num_slots=4, padding=1)


def fixed_probabilities():
    """Time-outs without clutter, and a known identity."""
    data = {"time": TIMES[:7], "value": PLACES[:7], "identity": [0, -1, -1, -1, 0, -1, -1]}

    def exact(q, std, birth):
        prior = association.fixed_probabilities(birth, 0.0, lambda gap: float(gap <= 0.95))
        return _walk_oracle(data, q, std, prior, box=None)

    def build(q, std, birth):
        return _random_walk(q, std, m.FixedProbabilities(birth, timeout=0.95))

    return Case({"q": 0.9, "std": 0.6, "birth": 0.4}, build, exact, num_slots=5)


def lifetimes():
    """Gamma-distributed times to death, which the oracle sums out, with clutter and padding."""

    def exact(q, std, birth, clutter, scale):
        survival = functools.cache(stats.gamma(2, scale=scale).sf)
        prior = association.fixed_probabilities(birth, clutter, survival)
        return _walk_oracle({"time": TIMES[:5], "value": PLACES[:5]}, q, std, prior)

    def build(q, std, birth, clutter, scale):
        return _random_walk(q, std, m.FixedProbabilities(birth, clutter, m.Gamma(2, scale=scale)))

    params = {"q": 0.9, "std": 0.6, "birth": 0.3, "clutter": 0.2, "scale": 0.3}
    return Case(params, build, exact, num_slots=5, padding=1)


_PRODUCT = plain, animals, scans, marked_scans, boxes, fixed_number
_MAKERS = {f.__name__: f for f in (*_PRODUCT, timeout, fixed_probabilities, lifetimes)}
PRODUCT_CASES, ALL_CASES = [f.__name__ for f in _PRODUCT], list(_MAKERS)


@functools.cache
def case(name):
    return _MAKERS[name]()


def reference(name):
    """The model, the detections and the answers of a case in `tests/reference`."""
    path = Path(__file__).parent / "reference" / name
    table = np.loadtxt(path.with_suffix(".csv"), delimiter=",", skiprows=1, usecols=(0, 1, 2))
    data = Detections.from_arrays(table[:, 0], table[:, 1:])
    priors = {name: m.Gamma(2, mode=mode) for name, mode in REFERENCE_PRIORS.items()}
    return m.home_range(data, **priors), data, json.loads(path.with_suffix(".json").read_text())
