"""The study's results as Markdown."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks.animals.study import MODELS

# By model, then by case.
Results = dict[str, dict[str, dict[str, Any]]]


def case_table(results: Results) -> str:
    """Each model's count with its 90% interval, and its adjusted Rand index."""
    rows = [["Case", "Truth", *(cell for model in results for cell in (MODELS[model], "ARI"))]]
    for name, first in next(iter(results.values())).items():
        cells = (cell for cases in results.values() for cell in _cells(cases[name]))
        rows.append([name, str(first["truth"]), *cells])
    return _markdown(rows)


def summary_table(results: Results) -> str:
    """Each model over all cases."""
    rows = [["Model", "Median error", "Truth in interval", "Mean ARI", "Failed a check", "R-hat"]]
    for model, by_name in results.items():
        cases = list(by_name.values())
        r_hat = [case["diagnostics"]["r_hat"] or np.nan for case in cases]
        rows.append(
            [
                MODELS[model],
                f"{np.median([abs(case['median'] / case['truth'] - 1) for case in cases]):.0%}",
                f"{sum(map(_covers, cases))} of {len(cases)}",
                f"{np.mean([case['rand'] for case in cases]):.2f}",
                f"{sum(bool(case['misfits']) for case in cases)} of {len(cases)}",
                f"up to {np.max(r_hat):.2f}",
            ]
        )
    truths = np.array([case["truth"] for case in cases])
    guesses = [np.median(np.delete(truths, case)) for case in range(len(truths))]
    error = np.median(np.abs(guesses / truths - 1)) if len(truths) > 1 else np.nan
    rows.append(["No model: the median truth of the other cases", f"{error:.0%}", "", "", "", ""])
    return _markdown(rows)


def _covers(case: dict[str, Any]) -> bool:
    return case["q05"] <= case["truth"] <= case["q95"]


def _cells(case: dict[str, Any]) -> tuple[str, str]:
    count = f"{case['median']} ({case['q05']}–{case['q95']}){'' if _covers(case) else ' ✗'}"
    return count, f"{case['rand']:.2f}"


def _markdown(rows: list[list[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([lines[0], "|" + "---|" * len(rows[0]), *lines[1:]])
