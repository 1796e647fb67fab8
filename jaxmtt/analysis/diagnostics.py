"""Convergence diagnostics in plain NumPy, cheap enough to run after every chunk of draws.

The definitions are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021),
"Rank-normalization, folding, and localization". A count adds two cases that they leave undefined:
one value in every draw is certainty, and one value per chain is complete disagreement.

That R-hat passes only when every chain is long. Many short chains are judged by the nested R-hat of
Margossian et al. (2024), which compares superchains: groups of chains that started at one point.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import fft, special

from jaxmtt.errors import InputError

MAX_R_HAT = 1.01
MIN_ESS = 400
# Each half of a split chain needs two draws to have a variance.
_MIN_DRAWS = 4
# Chains that scatter from one start and then stick would pass the nested R-hat. So it replaces the
# plain one only below this, where most of the variance is within the chains.
_MOST_PLAIN_R_HAT = 1.3


def superchains(num_chains: int, num_superchains: int) -> np.ndarray:
    """Each chain's superchain. They are consecutive, and as equal in size as can be."""
    return np.arange(num_chains) * num_superchains // num_chains


def diagnose(
    posterior: Mapping[str, np.ndarray], num_superchains: int = 0
) -> dict[str, dict[str, float]]:
    """R-hat and effective sample sizes, as `jaxmtt.sample` computes them for its own draws.

    Args:
        posterior: `[chain, draw, ...]` draws by name. `jax.lax.scan` stacks them the other way.
        num_superchains: the number of groups of consecutive chains that shared a start. R-hat is
            then nested, and the effective sizes come from the spread of the chains' means.

    Returns:
        `r_hat`, `ess_bulk`, `ess_tail` and `mcse_mean` of each scalar. The entries of a vector are
        named `name[0]`, `name[1]` and so on. What the draws cannot support is NaN.
    """
    fewest = min(map(len, posterior.values()), default=num_superchains)
    if num_superchains and not 2 <= num_superchains <= fewest:
        raise InputError(f"{fewest} chains cannot form {num_superchains} superchains")
    return {name: _diagnose_scalar(draws, num_superchains) for name, draws in scalars(posterior)}


def is_converged(diagnostics: Mapping[str, Mapping[str, Any]]) -> bool:
    """Whether every quantity has R-hat < 1.01, and bulk and tail ESS of at least 400."""
    return bool(diagnostics) and all(map(passes, diagnostics.values()))


def passes(row: Mapping[str, Any]) -> bool:
    """Whether one quantity meets the thresholds. NaN, and its JSON form `None`, do not."""
    r_hat, bulk, tail = np.array([row["r_hat"], row["ess_bulk"], row["ess_tail"]], float)
    return bool(r_hat < MAX_R_HAT and bulk >= MIN_ESS and tail >= MIN_ESS)


def ess(draws: np.ndarray) -> float:
    """Bulk effective sample size of `[chain, draw]` draws."""
    if np.ndim(draws) != 2:
        raise InputError(f"draws must be [chain, draw], not of shape {np.shape(draws)}")
    return _diagnose_scalar(np.asarray(draws))["ess_bulk"]


def scalars(posterior: Mapping[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray]]:
    """Each scalar quantity's name, with its `[chain, draw]` draws."""
    for name, values in posterior.items():
        draws = np.asarray(values)
        if draws.ndim < 2:
            raise InputError(f"{name} must be [chain, draw, ...], not of shape {draws.shape}")
        for index in np.ndindex(draws.shape[2:]):
            label = f"{name}[{','.join(map(str, index))}]" if index else name
            yield label, draws[:, :, *index]


def _diagnose_scalar(draws: np.ndarray, num_superchains: int = 0) -> dict[str, float]:
    x = draws.astype(np.float64)
    # With no second chain to confirm it, a real number that never moves is a stuck sampler.
    stuck = len(x) == 1 and np.all(x == x[:, :1]) and np.any(x != np.round(x))
    if x.size == 0 or x.shape[1] < _MIN_DRAWS or not np.isfinite(x).all() or stuck:
        return dict.fromkeys(("r_hat", "ess_bulk", "ess_tail", "mcse_mean"), np.nan)
    half = x.shape[1] // 2
    halves = np.concatenate([x[:, :half], x[:, -half:]])
    bulk = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves)))
    r_hat, size = max(_r_hat(bulk), _r_hat(folded)), _ess_of_many if num_superchains else _ess
    if num_superchains and r_hat < _MOST_PLAIN_R_HAT:
        # The halves count as superchains of their own, so that a common drift shows.
        groups = superchains(len(x), num_superchains)
        groups = np.append(groups, groups + num_superchains)
        r_hat = max(_nested_r_hat(bulk, groups), _nested_r_hat(folded, groups))
    return {
        "r_hat": r_hat,
        "ess_bulk": size(bulk),
        "ess_tail": min(size(1.0 * (halves <= q)) for q in np.quantile(x, [0.05, 0.95])),
        "mcse_mean": float(x.std(ddof=1) / np.sqrt(size(halves))),
    }


def _normal_scores(x: np.ndarray) -> np.ndarray:
    """Φ⁻¹((r − 3/8) / (n + 1/4)) of the pooled ranks r, where ties share their mean rank."""
    _, inverse, counts = np.unique(x, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return special.ndtri((ranks - 0.375) / (x.size + 0.25))[inverse].reshape(x.shape)


def _r_hat(x: np.ndarray) -> float:
    if np.all(x == x[:, :1]):
        return 1.0 if np.ptp(x) == 0 else np.inf
    within, between = x.var(axis=1, ddof=1).mean(), x.mean(axis=1).var(ddof=1)
    return float(np.sqrt(1 - 1 / x.shape[1] + between / within))


def _nested_r_hat(x: np.ndarray, groups: np.ndarray) -> float:
    """√(1 + B / W), for the variances between the groups' means and within the groups."""
    if np.ptp(x) == 0:
        return 1.0
    parts = [x[groups == group] for group in np.unique(groups)]
    between = np.var([part.mean() for part in parts], ddof=1)
    return float(np.sqrt(1 + between / np.mean([part.var(ddof=1) for part in parts])))


def _ess_of_many(halves: np.ndarray) -> float:
    """Chains × the variance of a draw / that of a chain's mean, but no more than all the draws."""
    means = halves.reshape(2, -1, halves.shape[1]).mean(axis=(0, 2))
    if np.ptp(means) == 0:
        return float(halves.size)
    return float(min(len(means) * halves.var() / means.var(ddof=1), halves.size))


def _ess(x: np.ndarray) -> float:
    """n / τ, with τ = 1 + 2 Σ ρ summed over Geyer's initial monotone sequence of lag pairs."""
    if np.ptp(x) == 0:
        return float(x.size)
    n = x.shape[1]
    means = x.mean(axis=1, keepdims=True)
    size = fft.next_fast_len(2 * n, real=True)
    power = np.mean(np.abs(fft.rfft(x - means, size)) ** 2, axis=0)
    covariance = fft.irfft(power, size)[:n] / n
    rho = 1 - (covariance[0] * n / (n - 1) - covariance) / (covariance[0] + means.var(ddof=1))
    rho[0] = 1.0
    pairs = rho[: 2 * max((n - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    stop = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    tau = -1 + 2 * np.minimum.accumulate(pairs[:stop]).sum() + max(rho[2 * stop], 0.0)
    return float(x.size / max(tau, 1 / np.log10(x.size)))
