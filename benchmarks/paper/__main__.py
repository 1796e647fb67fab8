"""`python -m benchmarks.paper` reruns the study and rewrites its table and figures in the docs."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.pages import DOCS, hardware, replace_section, table
from benchmarks.paper import figures
from benchmarks.paper.study import measure

SEEDS = range(10)
_PUBLISHED = {"estimated": ("Estimated", 0.14, 5.95), "fixed": ("At the prior modes", 0.005, 8.02)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, help="a folder that keeps finished seeds")
    cache = parser.parse_args().cache
    results = [_cached(cache, seed) for seed in SEEDS]

    def spread(name: str, key: str, digits: int) -> str:
        x = [result[name][key] for result in results]
        return f"{np.mean(x):.{digits}f} ({min(x):.{digits}f} to {max(x):.{digits}f})"

    accuracy = table(
        ["Parameters", "P(30 targets), paper", "Ours", "Mean OSPA, paper", "Ours"],
        [
            [title, p, spread(name, "p_true_count", 3), score, spread(name, "ospa", 2)]
            for name, (title, p, score) in _PUBLISHED.items()
        ],
    )
    rows = []
    for name in results[0]["convergence"]:
        ends = {
            k: [r["convergence"][name][k][-1] for r in results]
            for k in ("evaluations", "seconds", "distance")
        }
        low, middle, high = np.quantile(ends["distance"], [0.25, 0.5, 0.75])
        cost = f"{np.median(ends['evaluations']) / 1e6:.0f}", f"{np.median(ends['seconds']):.1f}"
        rows.append([name, *cost, f"{middle:.3f} ({low:.3f} to {high:.3f})"])
    columns = ["Sampler", "Kalman evaluations, millions", "Seconds", "Distance: median (quartiles)"]
    replace_section(DOCS / "paper.md", "accuracy", accuracy)
    replace_section(DOCS / "paper.md", "convergence", f"{table(columns, rows)}\n\n{hardware()}")
    figures.scenario(SEEDS[0]).savefig(DOCS / "images/paper-scenario.png", dpi=90)
    figures.posteriors(results[0]["estimated"]).savefig(
        DOCS / "images/paper-posteriors.png", dpi=90
    )
    figures.convergence(results).savefig(DOCS / "images/paper-convergence.png", dpi=90)


def _cached(cache: Path | None, seed: int) -> dict[str, Any]:
    print(f"seed {seed}", flush=True)
    if cache is None:
        return measure(seed)
    path = cache / f"seed-{seed}.json"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(measure(seed)))
    return json.loads(path.read_text())


if __name__ == "__main__":
    main()
