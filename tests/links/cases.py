"""Small scan models with their exact posteriors, for the link sampler."""

import functools
import itertools
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import linalg, special

import jaxmtt
from jaxmtt import Detections
from jaxmtt import models as m
from jaxmtt.models.sensors.perspective import Perspective
from jaxmtt.models.sensors.wrapped import WrappedSensor
from tests import cases
from tests.oracles import association, tracks
from tests.oracles.posterior import partitions

SCAN = np.array([0, 1, 1, 1, 2, 4])
RATES = 0.5, 0.4, 0.6, 0.8, 1.0, 0.4, 3


class Exact(NamedTuple):
    """`joints` is p(data, labels) for each row of `partitions`."""

    model: Any
    data: Any
    partitions: np.ndarray
    joints: np.ndarray

    def index(self, labels):
        places = {row.tobytes(): i for i, row in enumerate(self.partitions.astype(np.int32))}
        labels = np.asarray(labels, np.int32)[:, : self.partitions.shape[1]]
        return np.array([places[row.tobytes()] for row in labels])


def shared(name):
    case = cases.case(name)
    return Exact(case.model, case.data, case.oracle.partitions, case.oracle.joints)


def _by_log_joint(parts, data):
    """`log_joint` has its own tests against dense Gaussians, and shares no code with the sweeps."""
    model, labels = m.Model({}, lambda _: parts), partitions(len(data), True)
    each = functools.partial(jaxmtt.log_joint, model, {}, data)
    return Exact(model, data, labels, np.exp(cases.quick_jit(jax.vmap(each))(labels), dtype=float))


def angles():
    """One coordinate, an angle that passes through zero, seen by two sensors at uneven times."""
    time, sensor = np.array([0, 0, 0.3, 0.3, 0.3, 1.1, 1.2]), [0, 1, 0, 0, 1, 0, 1]
    value = np.array([359.2, 0.4, 0.9, 358.6, 359.9, 1.3, 359.5])
    data = Detections.from_arrays(time, value, sensor=sensor, center=False)
    parts = m.Parts(
        m.ConstantVelocity(0.8, 1),
        WrappedSensor(np.array([[0.5], [0.9]]), [360.0]),
        m.GaussianBirth([359.8, 0.0], [2.0, 0.6]),
        m.Scans(*RATES),
        m.UniformClutter(0.0, 6.0),
    )
    return _by_log_joint(parts, data)


def radar():
    """Converted ranges and bearings, whose errors are correlated in the plane."""
    x, y = (cases.PLACES[:6] + np.array([3.0, 4.0])).T
    value = np.column_stack([np.hypot(x, y), np.arctan2(y, x)])
    data = Detections.from_arrays(0.4 * SCAN, value, scan=SCAN, center=False)
    parts = m.Parts(
        m.RandomWalk(0.9),
        m.RangeBearing(np.array([0.4, 0.15]), np.zeros(2), method="converted"),
        m.GaussianBirth([3.0, 4.0], [1.5, 1.5]),
        m.Scans(*RATES),
        m.UniformClutter(np.array([2.0, 0.3]), np.array([8.0, 1.4])),
    )
    return _by_log_joint(parts, data)


def perspective():
    """Boxes whose noise and motion scale with their height, with a flat birth density."""
    value = np.hstack([cases.PLACES[:6], 2 + cases.PLACES[3:]])
    data = Detections.from_arrays(0.4 * SCAN, value, scan=SCAN, center=False)
    sensor = Perspective(m.LinearSensor(0.7), 2.0)
    parts = m.Parts(
        m.DampedVelocity(np.array([1.0, 0.7, 0.3, 0.3]), 2.0, 0.5, 4),
        sensor,
        m.FlatBirth([4.0] * 4, 1.3, sensor.motion_factor),
        m.Scans(*RATES),
        m.UniformClutter(np.zeros(4), np.full(4, 4.0)),
    )
    return _by_log_joint(parts, data)


def damped_step(speed, persistence, diffusion, dt):
    """F and Q of one axis, by Van Loan's matrix exponential."""
    drift = np.array([[0, 1], [0, -1 / persistence]])
    noise = np.diag([diffusion**2, 2 * speed**2 / persistence])
    whole = linalg.expm(dt * np.block([[-drift, noise], [0 * drift, drift.T]]))
    return whole[2:, 2:].T, whole[2:, 2:].T @ whole[:2, 2:]


def _log_track(time, value, motion, noise_variances, factors, width, seen=slice(None)):
    """A dense Gaussian: each state is a linear map of the birth and of every step's noise."""
    maps, covs = [np.eye(2, 2 * len(time))], [np.diag([width**2 / (2 * np.pi), motion[0] ** 2])]
    for k in range(1, len(time)):
        F, Q = damped_step(*motion, time[k] - time[k - 1])
        maps.append(F @ maps[-1] + np.eye(2, 2 * len(time), 2 * k))
        covs.append(factors[k] * Q)
    positions = np.array(maps)[:, 0]
    cov = positions @ linalg.block_diag(*covs) @ positions.T + np.diag(noise_variances)
    return sum(tracks.log_normal(axis[seen], axis[0], cov[seen][:, seen]) for axis in value.T)


def robust():
    """Outliers, manoeuvres, classes, false tracks a known identity, and a confidence."""
    time, value = np.array([0, 0.3, 0.3, 0.3, 1.1, 1.5]), cases.PLACES[:6]
    confidence = np.array([0.9, 0.2, np.nan, 0.6, 0.2, 0.6])
    columns = {"scan": SCAN, "confidence": confidence, "identity": [-1, -1, -1, -1, 0, -1]}
    data = Detections.from_arrays(time, value, **columns, center=False)
    weights, noise, motion = np.array([0.5, 0.2, 0.3]), np.array([1, 9, 1]), np.array([1, 1, 16])
    shares, classes = [0.3, 0.7], np.array([[0.2, 3.0, 0.1], [1.5, 0.5, 0.6]])
    std, width, false_rate, false_survival = 0.3, 4.0, 0.7, 0.5
    repeat, memory = 0.4, 2.0
    bins = m.Confidence.bins(confidence)
    parts = m.Parts(
        m.Mixture(shares, tuple(classes.T), lambda values: m.DampedVelocity(*values)),
        m.Levels(m.LinearSensor(std), weights, noise, motion, repeat),
        m.FlatBirth([width, width]),
        m.FalseTracks(
            m.Scans(*RATES, m.Confidence(*bins, 0.4, 3.0, memory), 0.8), false_rate, false_survival
        ),
        m.UniformClutter(np.zeros(2), np.full(2, width)),
    )

    @functools.cache
    def track(*rows):
        rows, total = list(rows), 0.0
        for levels in map(list, itertools.product(range(3), repeat=len(rows))):
            seen = std**2 * noise[levels], motion[levels], width
            each = [_log_track(time[rows], value[rows], values, *seen) for values in classes]
            chances = (1 - repeat) * weights[levels[1:]] + repeat * (np.diff(levels) == 0)
            total += weights[levels[0]] * chances.prod() * np.dot(shares, np.exp(each))
        return total

    share, rank = np.array([0.4, 0.4, 0.2]), np.array([0.2, 0.6, 0.9])
    chances = share * special.expit(np.outer([3.0, -3.0], rank - 0.4))

    def shown(rows, is_false):
        """The probability of a track's confidences. Row 2 has none, and is not remembered."""
        total, before = 1.0, None
        for now in [[2, 0, None, 1, 0, 1][row] for row in rows]:
            nearness = 1 if before is None else np.exp(-memory * abs(rank - rank[before]))
            tilted, before = chances[int(is_false)] * nearness, now
            total *= 1 if now is None else tilted[now] / tilted.sum()
        return total

    real = association.scans(*RATES, 0.8)
    present = false_rate * false_survival / (1 - false_survival)
    spurious = association.scans(
        false_rate, 0.0, RATES[2], false_survival, present, *RATES[5:], 0.8
    )

    def population(prior, labels, rows):
        density = prior(labels[rows], time[rows], SCAN[rows], 5)
        members = [np.flatnonzero(labels == label) for label in set(labels[rows]) - {-1}]
        each = (track(*member) * shown(member, prior is spurious) for member in members)
        return density and density * np.prod(list(each))

    everything = partitions(6, True)
    joints = dict.fromkeys(map(tuple, everything), 0.0)
    for labels in everything:
        names = sorted(set(labels) - {-1})
        for kinds in itertools.product([False, True], repeat=len(names)):
            is_false = np.isin(labels, list(itertools.compress(names, kinds)))
            joint = population(real, labels, ~is_false) * population(spurious, labels, is_false)
            joint *= np.prod([shown([row], True) / width**2 for row in np.flatnonzero(labels < 0)])
            joints[tuple(np.where(is_false, -1, labels))] += joint * (
                labels[4] >= 0 and not is_false[4]
            )
    return Exact(m.Model({}, lambda _: parts), data, everything, np.array(list(joints.values())))


def held():
    """Copies of an earlier reading, which may be held or may be coincidences, and uneven gaps."""
    time, value = 0.4 * SCAN, cases.PLACES[[0, 0, 2, 3, 0, 2]]
    data = Detections.from_arrays(time, value, scan=SCAN, center=False)
    weights, motion = np.array([0.5, 0.3, 0.2]), np.array([1, 9, 1])
    std, width, cell, dynamics = 0.3, 4.0, 0.8, (0.8, 2.0, 0.3)
    levels = m.Levels(m.LinearSensor(std), weights, np.ones(3), motion, 0.4)
    rates = *RATES[:5], np.array([0.1, 0.8]), 4
    parts = m.Parts(
        m.DampedVelocity(*dynamics),
        m.HeldReadings(levels, [width, width], cell, 1),
        m.FlatBirth([width, width]),
        m.Scans(*rates, None, 0.8),
        m.UniformClutter(np.zeros(2), np.full(2, width)),
    )

    def track(rows):
        """A held reading is left out of the Gaussian, and has the density of its cell."""
        total, is_copy = 0.0, np.append(False, np.all(np.diff(value[rows], axis=0) == 0, axis=1))
        is_soon = np.diff(SCAN[rows]) == 1
        is_copy[1:] &= is_soon
        for level in map(np.array, itertools.product(range(3), repeat=len(rows))):
            if np.all(is_copy[level == 2]):
                noises = np.full(len(rows), std**2), motion[level], width, level < 2
                density = np.exp(_log_track(time[rows], value[rows], dynamics, *noises))
                chances = 0.6 * weights + 0.4 * np.eye(3)[level[:-1]]
                chances[~is_soon, 2] = 0.0
                chances = chances[np.arange(len(rows) - 1), level[1:]] / chances.sum(axis=1)
                density *= weights[level[0]] * chances.prod()
                total += density / cell ** (2 * np.sum(level == 2))
        return total

    everything, prior = partitions(6, True), association.scans(*rates, 0.8)
    joints = [prior(labels, time, SCAN, 5) for labels in everything]
    for i in np.flatnonzero(joints):
        labels = everything[i]
        members = [np.flatnonzero(labels == label) for label in set(labels) - {-1}]
        joints[i] *= np.prod([track(rows) for rows in members]) / width ** (2 * np.sum(labels < 0))
    return Exact(m.Model({}, lambda _: parts), data, everything, np.array(joints))


_MAKERS = {name: functools.partial(shared, name) for name in ("scans", "marked_scans", "boxes")}
_MAKERS |= {f.__name__: f for f in (angles, radar, perspective, robust, held)}


@functools.cache
def exact(name):
    return _MAKERS[name]()
