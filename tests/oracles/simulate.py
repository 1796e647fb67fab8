"""Draws from the paper's model, many data sets at a time."""

import numpy as np


def first_rows(labels):
    """Relabel each track by its first row."""
    return np.where(labels < 0, -1, np.argmax(labels[:, :, None] == labels[:, None], axis=2))


def draw_labels(rng, count, size, concentration=None, clutter_probability=0.0):
    """`[count, size]` picks among a number of targets that is uniform from 1 to `size`."""
    labels = np.zeros((count, size), int)
    for i, total in enumerate(rng.integers(1, size + 1, count)):
        rates = None if concentration is None else rng.dirichlet(np.full(total, concentration[i]))
        labels[i] = rng.choice(total, size, p=rates)
    is_clutter = rng.random((size, count)) < clutter_probability
    return first_rows(np.where(is_clutter.T, -1, labels)).astype(np.int32)


def draw_values(rng, params, labels, time, center, clutter_std):
    """`[count, M, 2]` detections, given `[count]` parameters and first-row labels."""
    diffusion, rate, noise_std = (
        np.asarray(params[name], float)[:, None, None]
        for name in ("diffusion", "reversion_rate", "noise_std")
    )
    together = labels[:, :, None] == labels[:, None]
    cov = together * diffusion**2 / (2 * rate) * np.exp(-rate * abs(time[:, None] - time))
    root = np.linalg.cholesky(cov + noise_std**2 * np.eye(len(time)))
    centers = np.take_along_axis(
        rng.multivariate_normal(*center, labels.shape), labels[..., None], 1
    )
    values = centers + root @ rng.standard_normal(centers.shape)
    return np.where(labels[..., None] < 0, rng.normal(0, clutter_std, centers.shape), values)
