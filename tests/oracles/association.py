"""Association priors, each written from the story of how its detections come about.

A prior maps one group's labels (-1 for clutter) and its `time`, `scan` and `num_scans` to a
probability.
"""

import functools
import itertools
import math
from collections import Counter, defaultdict

import numpy as np


def _picks(labels, total, concentration):
    """The probability that draws among `total` targets fall into this partition."""
    seen, probability = Counter(), 1.0
    for n, label in enumerate(labels):
        ways = 1 if label in seen else max(total - len(seen), 0)
        if concentration is None:
            probability *= ways / total
        else:  # Pólya's urn
            probability *= ways * (concentration + seen[label]) / (total * concentration + n)
        seen[label] += 1
    return probability


def latent_number(least=1, most=None, concentration=None, clutter=0.0, open_ended=False):
    def prior(labels, time, scan, num_scans):
        real = [label for label in labels if label >= 0]
        size = max(len(labels), least)
        totals = range(least, (most or size + 300 * open_ended) + 1)
        weights = [(size / total) ** 2 if open_ended and total > size else 1 for total in totals]
        chances = [_picks(real, total, concentration) for total in totals]
        picks = np.average(chances, weights=weights)
        return picks * clutter ** (len(labels) - len(real)) * (1 - clutter) ** len(real)

    return prior


def _sequential(birth_chance, clutter, survival):
    """Clutter, or else a birth, or else any living target, summed over who is alive when.

    `survival(gap)` is the probability that a target outlives its last detection by `gap`.
    """

    def prior(labels, time, scan, num_scans):
        worlds, last = {frozenset(): 1.0}, {}
        for k, label in enumerate(labels):
            after = defaultdict(float)
            for alive, probability in worlds.items():
                stays = [
                    survival(time[k] - last[j]) / survival(time[k - 1] - last[j]) for j in alive
                ]
                for fates in itertools.product([True, False], repeat=len(alive)):
                    living = frozenset(itertools.compress(alive, fates))
                    chance = math.prod(s if f else 1 - s for s, f in zip(stays, fates, strict=True))
                    birth = birth_chance(labels, k) if living else 1.0
                    if label < 0:
                        chance *= clutter
                    elif label not in last:
                        chance *= (1 - clutter) * birth
                        living |= {label}
                    else:
                        chance *= (
                            (1 - clutter) * (1 - birth) / len(living) if label in living else 0
                        )
                    if chance > 0:
                        after[living] += probability * chance
            worlds, last[label] = after, time[k]
        return sum(worlds.values())

    return prior


def fixed_probabilities(birth, clutter, survival):
    return _sequential(lambda labels, k: birth, clutter, survival)


def latent_number_with_timeout(timeout, clutter):
    """A birth is as likely as without deaths, and the living share what is left."""

    def birth_chance(labels, k):
        real = [label for label in labels[:k] if label >= 0]
        totals = np.arange(1, len(labels) + 1)
        posterior = [_picks(real, total, None) for total in totals]
        return np.average(1 - len(set(real)) / totals, weights=posterior)

    return _sequential(birth_chance, clutter, lambda gap: float(gap <= timeout))


def scans(birth_rate, clutter_rate, detect, survive, initial, redetect, max_gap, decay=0.0):
    """The density of unordered scans, as a Poisson process of targets' whole lives."""

    def life(born, last, detected, num_scans):
        """The probability of being alive in just these scans and detected in just those."""
        probability, misses = survive ** (last - born), None
        for scan in range(born, last + 1):
            if misses == max_gap:
                return 0.0
            listed = [detect, *np.atleast_1d(redetect)]
            beyond = (misses or 0) - (len(listed) - 1)
            chance = listed[misses or 0] if beyond < 0 else listed[-1] / (beyond + 1) ** decay
            probability *= chance if scan in detected else 1 - chance
            misses = 0 if scan in detected else None if misses is None else misses + 1
        return probability * (1 if last == num_scans - 1 or misses == max_gap else 1 - survive)

    @functools.cache
    def expected_number(detected, num_scans):
        return sum(
            (birth_rate + initial * (born == 0)) * life(born, last, detected, num_scans)
            for born in range(min(detected, default=num_scans - 1) + 1)
            for last in range(max(detected, default=born), num_scans)
        )

    def prior(labels, time, scan, num_scans):
        ever_detected = initial + birth_rate * num_scans - expected_number((), num_scans)
        density = np.exp(-ever_detected - clutter_rate * num_scans)
        density *= clutter_rate ** np.sum(labels < 0)
        for label in set(labels) - {-1}:
            detected = tuple(scan[labels == label].tolist())
            density *= (len(set(detected)) == len(detected)) * expected_number(detected, num_scans)
        return density

    return prior


def simulate_deaths(rng, birth, clutter, time, lifetimes):
    """Labels under `fixed_probabilities`, for each row of `[draws, M]` lifetimes."""
    labels, deaths = np.full(lifetimes.shape, -1), np.full(lifetimes.shape, -np.inf)
    for k, now in enumerate(time):
        alive = deaths >= now
        is_clutter, is_birth = rng.random((2, len(labels))) < [[clutter], [birth]]
        target = np.argmax(alive * rng.random(alive.shape), axis=1)
        target = np.where(is_birth | ~alive.any(axis=1), k, target)
        real = np.flatnonzero(~is_clutter)
        labels[real, k], deaths[real, target[real]] = target[real], now + lifetimes[real, k]
    return labels
