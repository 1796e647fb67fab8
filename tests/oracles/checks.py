"""Comparisons within Monte Carlo error. A correct sampler fails one about once in 10,000 seeds."""

import numpy as np
from scipy import stats

LEVEL = 1e-4


def assert_frequencies(draws, probabilities):
    """Pearson's test of independent draws of an index, with the rarest cells pooled."""
    counts = np.bincount(draws, minlength=len(probabilities))
    assert counts[probabilities == 0].sum() == 0, "an impossible value was drawn"
    order = np.argsort(probabilities)
    counts, expected = counts[order], len(draws) * probabilities[order] / probabilities.sum()
    cells = np.append(0, np.flatnonzero((expected >= 20) & (np.cumsum(expected) - expected >= 20)))
    assert len(cells) > 1, "too few draws to compare"
    result = stats.chisquare(np.add.reduceat(counts, cells), np.add.reduceat(expected, cells))
    print(f"chi-square {result.statistic:.0f} in {len(cells)} cells, p = {result.pvalue:.4f}")
    assert result.pvalue > LEVEL


def z_scores(draws, expected, reference_error=0.0):
    """How many standard errors the mean of independent draws is from `expected`."""
    draws = np.asarray(draws, float)
    variance = draws.var(axis=0, ddof=1) / len(draws) + np.square(reference_error)
    return (draws.mean(axis=0) - expected) / np.sqrt(variance)


def assert_mean(draws, expected, reference_error=0.0):
    z = z_scores(draws, expected, reference_error)
    if np.size(z) < 12:
        print(f"mean {np.mean(draws, axis=0)}, z = {np.round(z, 1)}")
    assert np.all(abs(z) < stats.t.isf(LEVEL / 2 / np.size(z), len(draws) - 1))
