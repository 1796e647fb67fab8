"""The preset `diffusion` with two states, from the covariance of a blurred Brownian path."""

import itertools

import numpy as np
from scipy import integrate, stats

from tests.oracles import tracks


def path_covariance(frames, coefficients, exposure):
    """Of the mean positions in exposures that end at `frames`, about the first of them.

    Each coefficient holds up to its frame. The path is cut into short steps, and summed.
    """
    cuts = 2000
    middles = frames[0] - 1 + (np.arange((frames[-1] - frames[0] + 1) * cuts) + 0.5) / cuts
    shares = np.clip((frames[:, None] - middles) / exposure, 0, 1)
    shares -= shares[0]
    return shares * 2 * coefficients[np.searchsorted(frames, middles)] / cuts @ shares.T


def joints(params, frames, values, low, high, num_frames, max_gap, prior, partitions):
    """p(data, partition) for each, with frames one apart. `prior(labels)` is that of `Scans`."""
    exposure, noise, widths = params["exposure_share"], params["noise_std"], high - low
    apparent = np.cumsum(params["apparent_increment"])
    shares = np.array([1, *params["state_odds"]]) / (1 + params["state_odds"][0])
    (switch,), loss = params["switching_probability"], np.array([0, *params["loss_probability"]])
    step = (1 - switch) * np.eye(2) + switch * shares
    seen, again, lasts = (
        params[f"{x}_probability"] for x in ("detection", "redetection", "survival")
    )
    spreads = np.sqrt(2 * apparent + 2 * noise**2)

    def outside(x, state, axis):
        return stats.norm.sf(min(x - low[axis], high[axis] - x) / spreads[state])

    def risk(row, state):
        return 1 - np.prod([1 - outside(x, state, axis) for axis, x in enumerate(values[row])])

    def mean_risk(state):
        sums = [
            integrate.quad(outside, *x, (state, i))[0]
            for i, x in enumerate(zip(low, high, strict=True))
        ]
        return 1 - np.prod(1 - sums / widths)

    links = lasts * np.append(
        seen, (1 - seen) * lasts * again * (lasts * (1 - again)) ** np.arange(max_gap - 1)
    )
    means, odds = (
        list(map(mean_risk, range(2))),
        lasts * (1 - loss) / (1 - lasts * (1 - loss) + 1e-4),
    )

    def track(rows, states):
        first, last, at = states[0], states[-1], frames[rows]
        cov = path_covariance(at, apparent[states] / (1 - exposure / 3), exposure)
        cov = cov + noise**2 * np.eye(len(rows))
        density = shares[first]
        for axis, width in zip(values[rows].T, widths, strict=True):
            density *= np.exp(tracks.log_normal(axis, axis[0], cov + width**2 / (2 * np.pi)))
        for gap, before, after in zip(np.diff(at), states, states[1:], strict=False):
            density *= (1 - loss[before]) * np.linalg.matrix_power(step, gap)[before, after]
        if at[0] > 0:
            density *= (1 + odds[first] * risk(rows[0], first)) / (1 + odds[first] * means[first])
        stays = (1 - loss[last]) * (1 - risk(rows[-1], last))
        comes_back = links[: num_frames - 1 - at[-1]].sum()
        return density * (1 - stays * comes_back) / (1 - comes_back)

    known, found = {}, []
    for labels in partitions:
        joint = prior(labels) / np.prod(widths) ** np.sum(labels < 0)
        for label in set(labels) - {-1} if joint else ():
            if (rows := tuple(np.flatnonzero(labels == label))) not in known:
                each = itertools.product(range(2), repeat=len(rows))
                known[rows] = sum(track(list(rows), list(states)) for states in each)
            joint *= known[rows]
        found.append(joint)
    return np.array(found)


def simulate(rng, params, half_width, num_frames, max_gap):
    """Frames, places, labels and states of one scene without edges. A detection's state governs
    the whole link into it."""
    exposure, (odds,) = params["exposure_share"], params["state_odds"]
    coefficients = np.cumsum(params["apparent_increment"]) / (1 - exposure / 3)
    rows, count = [], 0
    for frame in range(num_frames):
        for _ in range(rng.poisson(params["clutter_rate"])):
            rows.append(
                (
                    frame,
                    *rng.uniform(-half_width, half_width, 2),
                    -1,
                    rng.random() < odds / (1 + odds),
                )
            )
        for _ in range(
            rng.poisson(params["birth_rate"] + (frame == 0) * params["initial_targets"])
        ):
            seen, states, misses, state = [], [], None, int(rng.random() < odds / (1 + odds))
            for now in range(frame, num_frames):
                if (
                    rng.random()
                    < params["redetection_probability" if misses else "detection_probability"]
                ):
                    seen.append(now)
                    states.append(state)
                    misses = 0
                    if state and rng.random() < params["loss_probability"][0]:
                        break
                elif misses is not None and (misses := misses + 1) == max_gap:
                    break
                if rng.random() > params["survival_probability"]:
                    break
                if rng.random() < params["switching_probability"][0]:
                    state = int(rng.random() < odds / (1 + odds))
            if seen:
                cov = path_covariance(np.array(seen), coefficients[states], exposure)
                cov += params["noise_std"] ** 2 * np.eye(len(seen))
                path = rng.multivariate_normal(np.zeros(len(seen)), cov, 2).T
                path += rng.uniform(-half_width, half_width, 2)
                rows += [(t, *x, count, s) for t, x, s in zip(seen, path, states, strict=True)]
                count += 1
    if not rows:  # Only a scene with detections can be linked, and nearly all have some.
        return simulate(rng, params, half_width, num_frames, max_gap)
    table = np.array(sorted(rows))
    return table[:, 0].astype(int), table[:, 1:3], *table[:, 3:].astype(int).T
