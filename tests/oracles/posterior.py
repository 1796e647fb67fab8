"""The exact posterior of a small data set, by listing every partition."""

import dataclasses
import functools
import itertools
from typing import Any

import numpy as np

from tests.oracles.tracks import log_positions, mark_probability


def partitions(size, clutter):
    """All labellings in which a track's label is its first row and clutter is -1."""
    found = [[]]
    for k in range(size):
        found = [
            [*labels, label]
            for labels in found
            for label in sorted(({k, *labels} - {-1}) | ({-1} if clutter else set()))
        ]
    return np.array(found)


def num_tracks(labels):
    return np.sum(labels == np.arange(labels.shape[-1]), axis=-1)


@dataclasses.dataclass
class Oracle:
    """A model with its data.

    Attributes:
        data: `time` and `value`, and any of `scan`, `num_scans`, `group`, `noise_std`, `identity`,
            `marks` and `clutter`.
        classes: pairs of a probability and a motion model.
        box: the corners between which clutter is uniform, if there is any.
        mark: the prevalence of each category, and the error rate.
    """

    data: dict
    classes: list
    noise_std: float
    prior: Any
    box: Any = None
    mark: Any = None

    def __post_init__(self):
        size = len(self.data["time"])
        defaults = {"scan": 0, "num_scans": 1, "group": 0, "identity": -1, "marks": -1}
        defaults["clutter"] = False
        self.columns = {name: np.full(size, self.data.get(name, d)) for name, d in defaults.items()}
        self.time, self.value = np.array(self.data["time"]), np.array(self.data["value"])
        own = np.broadcast_to(self.data.get("noise_std", 0.0), self.value.shape)
        self.noise_variance = self.noise_std**2 + own**2
        self.groups = [
            np.flatnonzero(self.columns["group"] == g) for g in set(self.columns["group"])
        ]
        self.track, self.group = functools.cache(self._track), functools.cache(self._group)

    def _marks(self, rows):
        return mark_probability(self.columns["marks"][rows], *self.mark) if self.mark else 1.0

    def _track(self, *rows):
        rows = list(rows)
        if len(set(self.columns["group"][rows])) > 1:
            return 0.0
        seen = self.time[rows], self.value[rows], self.noise_variance[rows]
        density = sum(p * np.exp(log_positions(motion, *seen)) for p, motion in self.classes)
        return density * self._marks(rows)

    def _clutter(self, row):
        widths = np.subtract(self.box[1], self.box[0])[~np.isnan(self.value[row])]
        return self._marks([row]) / np.prod(widths)

    def _group(self, index, *labels):
        rows, labels = self.groups[index], np.array(labels)
        identity = self.columns["identity"][rows]
        known, tracks = identity[identity >= 0], labels[identity >= 0]
        if np.any(tracks < 0) or np.any((known[:, None] == known) != (tracks[:, None] == tracks)):
            return 0.0
        if np.any(labels[self.columns["clutter"][rows]] >= 0):
            return 0.0
        scans = self.columns["scan"][rows], self.columns["num_scans"][rows[0]]
        prior = self.prior(labels, self.time[rows], *scans)
        return prior * np.prod([self._clutter(row) for row in rows[labels < 0]])

    def joint(self, labels):
        """p(data, labels)."""
        groups = [self.group(i, *labels[rows]) for i, rows in enumerate(self.groups)]
        tracks = [self.track(*np.flatnonzero(labels == label)) for label in set(labels) - {-1}]
        return np.prod(groups + tracks)

    @functools.cached_property
    def partitions(self):
        """Every partition that keeps the groups apart, possible or not."""
        each = [(partitions(len(rows), self.box is not None), rows[0]) for rows in self.groups]
        each = [np.where(labels < 0, -1, labels + start) for labels, start in each]
        return np.array([np.concatenate(parts) for parts in itertools.product(*each)], np.int32)

    @functools.cached_property
    def joints(self):
        return np.array([self.joint(labels) for labels in self.partitions])

    @property
    def log_likelihood(self):
        return np.log(self.joints.sum())

    @property
    def posterior(self):
        return self.joints / self.joints.sum()

    def index(self, labels):
        """Where each row of `labels` is in `partitions`."""
        places = {row.tobytes(): i for i, row in enumerate(self.partitions)}
        return np.array([places[row.tobytes()] for row in np.asarray(labels, np.int32)])
