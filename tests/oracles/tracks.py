"""A track's detections as one dense Gaussian, with no Kalman filter.

A motion model maps a track's times to its positions' mean `[n, D]` and covariance `[n D, n D]`.
"""

import numpy as np


def home_range(diffusion, reversion_rate, center_mean, center_cov):
    """A Gaussian centre plus a stationary Ornstein–Uhlenbeck process on each axis."""

    def moments(t):
        wander = diffusion**2 / (2 * reversion_rate) * np.exp(-reversion_rate * abs(t[:, None] - t))
        cov = np.kron(np.ones_like(wander), center_cov) + np.kron(wander, np.eye(len(center_cov)))
        return np.tile(center_mean, (len(t), 1)), cov

    return moments


def random_walk(diffusion, mean, variance):
    """A Wiener process from N(mean, variance I) at the first detection."""

    def moments(t):
        cov = variance + diffusion**2 * np.minimum.outer(t - t[0], t - t[0])
        return np.tile(mean, (len(t), 1)), np.kron(cov, np.eye(len(mean)))

    return moments


def constant_velocity(diffusion, position, velocity, position_variance, velocity_variance):
    """An integrated Wiener process about a straight line that starts at the first detection."""

    def moments(t):
        t = t - t[0]
        low, high = np.minimum.outer(t, t), np.maximum.outer(t, t)
        line = position_variance + velocity_variance * low * high
        cov = line + diffusion**2 * low**2 * (3 * high - low) / 6
        return position + np.outer(t, velocity), np.kron(cov, np.eye(len(position)))

    return moments


def log_normal(value, mean, cov):
    residual = value - mean
    return -0.5 * (
        residual @ np.linalg.solve(cov, residual) + np.linalg.slogdet(2 * np.pi * cov)[1]
    )


def log_positions(motion, time, value, noise_variance):
    """The log density of the components of `value` that are not NaN."""
    mean, cov = motion(time)
    cov = cov + np.diag(np.broadcast_to(noise_variance, value.shape).ravel())
    seen = ~np.isnan(value.ravel())
    return log_normal(value.ravel()[seen], mean.ravel()[seen], cov[np.ix_(seen, seen)])


def mark_probability(shown, prevalence, error_rate):
    """The probability that one target shows these marks; -1 is a missing one."""
    total = 0.0
    for category, chance in enumerate(prevalence):
        for mark in shown[shown >= 0]:
            chance *= (1 - error_rate) * (mark == category) + error_rate * prevalence[mark]
        total += chance
    return total
