"""The study's results as Markdown."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from benchmarks.animals.cases import SPECIES

Record = dict[str, Any]
# By the title of a method.
Results = dict[str, list[Record]]

_GROUPS: dict[str, Callable[[Record], bool]] = {
    "Up to 5 animals": lambda case: case["truth"] <= 5,
    "6–12 animals": lambda case: 5 < case["truth"] <= 12,
    "Over 12 animals": lambda case: case["truth"] > 12,
    "3 sightings each": lambda case: case["sightings_each"] == 3,
    "6 sightings each": lambda case: case["sightings_each"] == 6,
    "12–15 sightings each": lambda case: 12 <= case["sightings_each"] <= 15,
    "17–30 sightings each": lambda case: case["sightings_each"] > 15,
} | {name.title(): lambda case, name=name: case["species"] == name for name in SPECIES}


def best_of(cases: list[Record], answers: dict[Any, Iterable[int]]) -> tuple[Any, list[Record]]:
    """The setting whose answers have the least median error, chosen with the truth."""
    scored = {
        setting: [case | {"median": count} for case, count in zip(cases, counts, strict=True)]
        for setting, counts in answers.items()
    }
    return min(scored.items(), key=lambda item: (np.median(e := _errors(item[1])), np.mean(e)))


def baselines(rule: list[Record]) -> Results:
    """The field rule at its best quantile, and the best constant answer."""
    by_quantile = {q: [case["by_quantile"][q] for case in rule] for q in rule[0]["by_quantile"]}
    quantile, by_rule = best_of(rule, by_quantile)
    most = max(case["truth"] for case in rule)
    constant, by_constant = best_of(rule, {k: [k] * len(rule) for k in range(1, most + 1)})
    return {f"Field rule, quantile {quantile}": by_rule, f"Always {constant}": by_constant}


def summary_table(results: Results) -> str:
    """Each method over all cases."""
    rows = [["Method", "Median error", "Mean error", "Truth in interval", "R-hat", "Least ESS"]]
    rows[0] += ["Most draws at capacity", "CPU s a case"]
    for title, cases in results.items():
        errors, first = _errors(cases), cases[0]
        row = [title, f"{np.median(errors):.0%}", f"{np.mean(errors):.0%}", _coverage(cases)]
        if "r_hat" in first:
            row.append(f"up to {np.nanmax([case['r_hat'] for case in cases]):.2f}")
            row.append(f"{np.nanmin([case['ess_bulk'] for case in cases]):.0f}")
        row += [""] * (6 - len(row))
        row.append(f"{max(case['at_capacity'] for case in cases):.0%}" if "q05" in first else "")
        rows.append([*row, f"{np.mean([case['cpu_seconds'] for case in cases]):.1f}"])
    return _markdown(rows)


def group_table(results: Results) -> str:
    """Median error, median bias and coverage, by size of truth, sightings and species."""
    rows = [["Cases", *results]]
    for name, belongs in _GROUPS.items():
        chosen = [list(filter(belongs, cases)) for cases in results.values()]
        if all(chosen):
            cells = (
                f"{np.median(_errors(cases)):.0%}, {np.median(_biases(cases)):+.0%}"
                + f", {_coverage(cases)}" * ("q05" in cases[0])
                for cases in chosen
            )
            rows.append([name, *cells])
    return _markdown(rows)


def case_table(results: Results) -> str:
    """Each count with its 90% interval, for the methods that have one answer for each case."""
    fewest = min(results.values(), key=len)
    single = {title: cases for title, cases in results.items() if len(cases) == len(fewest)}
    rows = [["Species", "Truth", "Sightings each", *single]]
    for cases in zip(*single.values(), strict=True):
        design = (str(cases[0][key]) for key in ("species", "truth", "sightings_each"))
        rows.append([*design, *map(_count, cases)])
    return _markdown(rows)


def _biases(cases: list[Record]) -> np.ndarray:
    return np.array([case["median"] / case["truth"] - 1 for case in cases])


def _errors(cases: list[Record]) -> np.ndarray:
    return np.abs(_biases(cases))


def _covers(case: Record) -> bool:
    return case["q05"] <= case["truth"] <= case["q95"]


def _coverage(cases: list[Record]) -> str:
    return f"{sum(map(_covers, cases))} of {len(cases)}" if "q05" in cases[0] else ""


def _count(case: Record) -> str:
    if "q05" not in case:
        return str(case["median"])
    return f"{case['median']} ({case['q05']}–{case['q95']}){'' if _covers(case) else ' ✗'}"


def _markdown(rows: list[list[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([lines[0], "|" + "---|" * len(rows[0]), *lines[1:]])
