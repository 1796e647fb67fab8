"""Stone Soup's GNN and JPDA trackers, given every advantage of working offline.

A confirmed track is reported from its first detection, the coasting after its last detection is
cut off, and its states are smoothed.
"""

from __future__ import annotations

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.probability import JPDAwithEHM2
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition import linear
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetMixtureTracker, MultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.types.update import Update
from stonesoup.updater.kalman import KalmanUpdater

from benchmarks.tracking.scenes import Scene
from jaxmtt.analysis.track_metrics import Points

_START, _STEP = datetime(2000, 1, 1), timedelta(seconds=1)


class Settings(NamedTuple):
    """The model, then the track management. Only JPDA reads the two rates.

    Attributes:
        gate: the Mahalanobis distance beyond which a detection cannot join a confirmed track.
        tentative_gate: the same for a track that is not yet confirmed.
        confirm_after: detections that confirm a track.
        tentative_misses: misses in a row that end a track not yet confirmed.
        misses: misses in a row that end a confirmed track.
        size_std: noise of a box's width and height; `None` tracks the centre alone.
    """

    diffusion: float
    noise_std: float
    velocity_std: float
    detection_probability: float
    clutter_rate: float
    gate: float = 3.5
    tentative_gate: float = 3.0
    confirm_after: int = 6
    tentative_misses: int = 2
    misses: int = 4
    size_std: float | None = None


def run(method: str, scene: Scene, settings: Settings) -> Points:
    """Track a scene with "GNN" or "JPDA". The state is x, vx, y, vy, then any box size."""
    motions = [linear.ConstantVelocity(settings.diffusion**2)] * 2
    mapping, noise_std = [0, 2], [settings.noise_std] * 2
    if settings.size_std is not None:
        motions += [linear.RandomWalk((settings.size_std / 10) ** 2)] * 2
        mapping, noise_std = [*mapping, 4, 5], noise_std + [settings.size_std] * 2
    motion = linear.CombinedLinearGaussianTransitionModel(motions)
    sensor = LinearGaussian(motion.ndim, mapping, np.diag(np.square(noise_std)))
    predictor, updater = KalmanPredictor(motion), KalmanUpdater(sensor)
    value = scene.value[:, : len(mapping)]

    def nearest_neighbour(gate: float) -> GNNWith2DAssignment:
        return GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), gate))

    if method == "GNN":
        make_tracker, associator = MultiTargetTracker, nearest_neighbour(settings.gate)
    else:
        hypothesiser = PDAHypothesiser(
            predictor,
            updater,
            clutter_spatial_density=settings.clutter_rate / np.ptp(value, axis=0).prod(),
            prob_detect=settings.detection_probability,
            prob_gate=chi2.cdf(settings.gate**2, len(mapping)),
        )
        # Efficient hypothesis management gives exact JPDA weights without listing joint events.
        make_tracker, associator = MultiTargetMixtureTracker, JPDAwithEHM2(hypothesiser)
    # A new track takes its measured components from its first detection, not from this prior.
    prior = GaussianState(np.zeros(motion.ndim), settings.velocity_std**2 * np.eye(motion.ndim))
    initiator = MultiMeasurementInitiator(
        prior_state=prior,
        deleter=UpdateTimeStepsDeleter(settings.tentative_misses),
        data_associator=nearest_neighbour(settings.tentative_gate),
        updater=updater,
        measurement_model=sensor,
        min_points=settings.confirm_after,
    )
    times = [_START + scan * _STEP for scan in range(scene.num_scans)]
    tracker = make_tracker(
        initiator=initiator,
        deleter=UpdateTimeStepsDeleter(settings.misses),
        detector=[
            (time, {Detection(row, timestamp=time) for row in value[scene.scan == scan]})
            for scan, time in enumerate(times)
        ],
        data_associator=associator,
        updater=updater,
    )
    tracks = {track for _, alive in tracker for track in alive}
    matrix, noise = motion.matrix(time_interval=_STEP), motion.covar(time_interval=_STEP)
    rows = [
        ((track[0].timestamp - _START) // _STEP + age, mean[0], mean[2], label)
        for label, track in enumerate(sorted(tracks, key=lambda t: tuple(t[0].mean.flat)))
        for age, mean in enumerate(_smooth(track, np.asarray(matrix), np.asarray(noise)))
    ]
    table = np.reshape(rows, (-1, 4))
    return Points(table[:, 0].astype(int), table[:, 1:3], table[:, 3].astype(int))


def _smooth(track: Track, matrix: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Rauch–Tung–Striebel means up to the last update, from the filtered moments alone.

    JPDA stores some reduced mixtures as predictions, which Stone Soup's smoother would misread.
    """
    last = max(age for age, state in enumerate(track) if isinstance(state, Update))
    means = np.array([np.ravel(state.mean) for state in track.states[: last + 1]], float)
    for age in reversed(range(last)):
        cov = np.asarray(track[age].covar, float)
        gain = np.linalg.solve(matrix @ cov @ matrix.T + noise, matrix @ cov).T
        means[age] += gain @ (means[age + 1] - matrix @ means[age])
    return means
