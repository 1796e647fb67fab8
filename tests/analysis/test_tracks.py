import jax
import numpy as np

import jaxmtt
from jaxmtt import models
from jaxmtt.analysis.tracks import _list_stops
from jaxmtt.rbmcda.smoother import Stops, smooth

SCANS = np.array([0, 0, 1, 3, 4, 4, 6])
LABELS = np.array([0, 1, 0, -1, 0, 1, 1])
VALUES = np.array([0.0, 9.0, 1.2, 50.0, 3.7, 5.5, 3.0])
DATA = jaxmtt.Detections.from_arrays(0.5 * SCANS, VALUES, scan=SCANS)
NOISE, BIRTH, WEIGHTS, DIFFUSIONS = 0.3, (100.0, 4.0), (0.3, 0.7), (0.5, 2.0)


def parts(_):
    mixture = models.Mixture(WEIGHTS, list(DIFFUSIONS), lambda q: models.ConstantVelocity(q, 1))
    birth = models.GaussianBirth([0.0, 0.0], list(BIRTH))
    clutter = models.UniformClutter(0.0, 60.0)
    scans = models.Scans(0.1, 1.0, 0.8, 0.9)
    return models.Parts(mixture, models.LinearSensor(NOISE), birth, scans, clutter)


def dense_posterior(label):
    """The mean and covariance of a track's position at each of its scans."""
    seen = SCANS[label == LABELS]
    t = 0.5 * (np.arange(seen[0], seen[-1] + 1) - seen[0])
    low, high = np.minimum.outer(t, t), np.maximum.outer(t, t)
    y, at = VALUES[label == LABELS], seen - seen[0]
    weights, means, covs = [], [], []
    for weight, diffusion in zip(WEIGHTS, DIFFUSIONS, strict=True):
        K = BIRTH[0] + BIRTH[1] * np.outer(t, t) + diffusion**2 * low**2 * (3 * high - low) / 6
        S = K[np.ix_(at, at)] + NOISE**2 * np.eye(len(at))
        weights.append(weight * np.exp(-0.5 * y @ np.linalg.solve(S, y)) / np.linalg.det(S) ** 0.5)
        means.append(K[:, at] @ np.linalg.solve(S, y))
        covs.append(K - K[:, at] @ np.linalg.solve(S, K[at]) + np.outer(means[-1], means[-1]))
    mean = np.average(means, axis=0, weights=weights)
    return mean, np.average(covs, axis=0, weights=weights) - np.outer(mean, mean)


def test_smoothed_tracks_fill_missed_scans_and_match_a_dense_gaussian(x64):
    tracks = jaxmtt.smooth_tracks(models.Model({}, parts), {}, DATA, LABELS)
    np.testing.assert_allclose(tracks.time, 0.5 * np.r_[0:5, 0:7])
    for label in (0, 1):
        mean, cov = dense_posterior(label)
        np.testing.assert_allclose(tracks.mean[tracks.track == label, 0], mean, atol=1e-8)
        np.testing.assert_allclose(
            tracks.std[tracks.track == label, 0] ** 2, np.diag(cov), atol=1e-8
        )


def test_drawn_tracks_have_the_joint_moments_of_the_dense_gaussian():
    rows, track, time, detected = _list_stops(DATA, LABELS, fill=True)
    stops = Stops(DATA.take(rows).replace(time=time), np.diff(track, prepend=-1) != 0, detected)
    keys = jax.random.split(jax.random.key(0), 20_000)
    draws = jax.jit(jax.vmap(lambda key: smooth(parts({}), stops, key)[0]))(keys)
    mean, cov = dense_posterior(1)
    centered = np.asarray(draws)[:, track == 1, 0] - mean
    for terms, expected in ((centered, 0), (centered[:, :, None] * centered[:, None], cov)):
        assert (np.abs(terms.mean(0) - expected) < 4.5 * terms.std(0) / len(keys) ** 0.5).all()


def test_sensors_that_look_at_once_give_one_row_for_each_time(tmp_path):
    (tmp_path / "two.csv").write_text("time,x,by\n0,0.1,a\n0,0.2,b\n1,1.1,a\n3,2.9,a\n3,3.1,b\n")
    data = jaxmtt.read_detections(tmp_path / "two.csv", coords=["x"], sensor="by", scan_interval=1)
    tracks = jaxmtt.smooth_tracks(models.Model({}, parts), {}, data, np.zeros(5, int))
    np.testing.assert_allclose(tracks.time, [0, 1, 2, 3])
    np.testing.assert_allclose(tracks.mean[:, 0], tracks.time, atol=0.3)
