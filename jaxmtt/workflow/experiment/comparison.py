"""From the movies' summaries to tables of the movies, the conditions and their differences."""

from __future__ import annotations

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from jaxmtt.analysis import hierarchy
from jaxmtt.analysis.summary import COUNTS, base_name, interval
from jaxmtt.workflow.experiment.conditions import listed

_LEVELS = [0.5, 0.05, 0.95]
_ESTIMATE = ["median", "low", "high"]
_SHARE = re.compile("probability|fraction|share|survival|repeat|threshold")
_LEAST_SHARE = 1e-4
# The main quantities of a run with states. Those of any other run are the ones with a unit.
_OF_STATES = "state_fraction", "diffusion_coefficient", "localization_error"


class Comparison(NamedTuple):
    """`estimates` has a row for each movie and quantity. Of those that vary, `main` come first."""

    estimates: pd.DataFrame
    conditions: pd.DataFrame
    differences: pd.DataFrame
    main: list[str]
    others: list[str]
    doubts: list[str]


class _Scale(NamedTuple):
    """Where a quantity is pooled, the way back, and the prior's scale for the spread there."""

    forward: Callable[[Any], Any]
    back: Callable[[Any], Any]
    prior: float = 1.0


def figures_of(record: Mapping[str, Any]) -> list[tuple[Any, ...]]:
    """What `compare` needs of a run: each quantity's name, median, interval, unit and more."""
    has_states = f"{_OF_STATES[0]}[0]" in record["estimates"]
    main, rows = _OF_STATES if has_states else record["settings"].get("dimensions", {}), []
    for name, row in record["estimates"].items():
        if row["median"] is not None and "group" not in row:
            is_main = base_name(name) in main
            ess = record["diagnostics"][name]["ess_bulk"] or 1.0
            figure = name, row["median"], row["q05"], row["q95"], row["unit"]
            rows.append((*figure, ess, is_main, not interval(record, name)))
    return rows


def compare(figures: Mapping[str, list[Any]], conditions: Mapping[str, str]) -> Comparison:
    """Pool each quantity within each condition. Without conditions, only look for outliers."""
    columns = ["movie", "quantity", *_ESTIMATE, "unit", "ess", "is_main", "is_rough"]
    table = pd.DataFrame(
        [(n, *row) for n, rows in figures.items() for row in rows], columns=columns
    )
    table["condition"] = [conditions.get(movie, "") for movie in table.movie]
    table["is_outlier"] = False
    table["is_comparable"], doubts = _comparable(table)
    labels = list(dict.fromkeys(conditions.values()))
    is_used = table.is_comparable & ((table.condition != "") | (not labels))
    pooled, differences = [], []
    main: list[str] = []
    others: list[str] = []
    for quantity, rows in table[is_used].groupby("quantity", sort=False):
        if _is_constant(quantity, rows):
            continue
        scale, draws, counts = _scale(quantity, rows), {}, Counter(rows.condition)
        (main if rows.is_main.any() else others).append(quantity)
        for label in filter(counts.get, labels or [""]):
            own = rows[rows.condition == label]
            measured = (*_measured(own, scale), scale.prior)
            if quantity in main:
                table.loc[own.index, "is_outlier"] = hierarchy.outliers(*measured)
            if label:
                draws[label] = scale.back(hierarchy.mean_quantiles(*measured))
                pooled.append((label, quantity, *_interval(draws[label], len(own))))
        for first, second in itertools.combinations(draws, 2):
            fewest = min(counts[first], counts[second])
            difference = hierarchy.differences(draws[second], draws[first])
            differences.append((second, first, quantity, *_judged(difference, fewest)))
    sizes = Counter(conditions[movie] for movie in figures if movie in conditions)
    doubts += [
        f"The condition {label!r} has too few movies to tell how much they vary: {sizes[label]}, "
        f"where {hierarchy.FEWEST_MOVIES} are the least. No difference from it is judged."
        for label in labels
        if sizes[label] < hierarchy.FEWEST_MOVIES
    ]
    table.loc[table.is_rough.astype(bool), ["low", "high"]] = np.nan  # As in the run's own summary.
    judged = ["condition", "reference", "quantity", *_ESTIMATE, "probability_greater", "verdict"]
    return Comparison(
        table.drop(columns=["ess", "is_main", "is_rough", "condition"]),
        pd.DataFrame(pooled, columns=["condition", "quantity", *_ESTIMATE]),
        pd.DataFrame(differences, columns=judged),
        sorted(main, key=lambda name: base_name(name) != _OF_STATES[0]),
        others,
        doubts,
    )


def _is_constant(quantity: str, rows: pd.DataFrame) -> bool:
    """What follows from held parameters has no doubt, though it may vary with a movie's size."""
    is_sure = bool(np.all(rows.low == rows.high))
    return is_sure and (base_name(quantity) not in COUNTS or rows.low.nunique() == 1)


def _comparable(table: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """The second of two states is not the second of three, so only the commonest form is pooled."""
    variable = table.quantity.map(base_name)
    size = table.groupby([table.movie, variable]).quantity.transform("size")
    is_usual, odd = np.ones(len(table), bool), defaultdict(list)
    for name, rows in table.assign(size=size).groupby(variable, sort=False):
        forms = dict(zip(rows.movie, zip(rows["size"], rows.unit, strict=True), strict=True))
        usual = Counter(forms.values()).most_common(1)[0][0]
        if movies := tuple(movie for movie, form in forms.items() if form != usual):
            is_usual[rows.index[rows.movie.isin(movies)]] = False
            odd[movies].append(name)
    return is_usual, [
        f"In {listed(movies)}, the number of states or the unit differs from that of the other "
        f"movies, so these are left out of the comparison of {', '.join(names)}. That can bias it; "
        "give all movies the same --states and units."
        for movies, names in odd.items()
    ]


def _scale(quantity: str, rows: pd.DataFrame) -> _Scale:
    least, most, name = rows.low.min(), rows.high.max(), base_name(quantity)
    if name in COUNTS:
        return _Scale(np.log1p, lambda x: np.maximum(np.expm1(np.minimum(x, 700)), 0))
    if _SHARE.search(name) and least >= 0 and most <= 1:
        return _Scale(lambda x: logit(np.clip(x, _LEAST_SHARE, 1 - _LEAST_SHARE)), expit)
    if least > 0:
        return _Scale(np.log, lambda x: np.exp(np.minimum(x, 700)))
    return _Scale(np.asarray, np.asarray, most - least)


def _measured(rows: pd.DataFrame, scale: _Scale) -> tuple[np.ndarray, np.ndarray]:
    """Each posterior as a normal, widened by the Monte Carlo error of its median."""
    median, low, high = scale.forward(rows[_ESTIMATE].to_numpy(float)).T
    std = (high - low) / (2 * ndtri(_LEVELS[2]))
    return median, std * np.sqrt(1 + np.pi / 2 / rows.ess.to_numpy(float))


def _interval(draws: np.ndarray, num_movies: int) -> list[float]:
    """One movie says nothing of the spread, so its interval would be the prior's alone."""
    median, low, high = np.quantile(draws, _LEVELS)
    return [median, low, high] if num_movies > 1 else [median, np.nan, np.nan]


def _judged(difference: np.ndarray, num_movies: int) -> list[Any]:
    median, low, high = _interval(difference, num_movies)
    if num_movies < hierarchy.FEWEST_MOVIES:
        return [median, low, high, np.nan, "too few movies"]
    verdict = "higher" if low > 0 else "lower" if high < 0 else "no clear difference"
    return [median, low, high, np.mean(difference > 0), verdict]
