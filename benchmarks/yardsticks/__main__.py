"""`python -m benchmarks.yardsticks` times each filter on the paper's scenario."""

from __future__ import annotations

import json
import time
from pathlib import Path

import numpy as np

from benchmarks.yardsticks import FILTERS

NUM_PARTICLES, NUM_SLOTS = 100, 48
_REFERENCE = Path(__file__).parents[2] / "tests" / "reference"
_SECONDS = 1.0


def main() -> None:
    """Print processor time, summed over threads and without compilation, as a Markdown table."""
    table = np.loadtxt(_REFERENCE / "paper.csv", delimiter=",", skiprows=1)
    params = json.loads((_REFERENCE / "paper.json").read_text())["fixed"]["at"]
    arguments = table[:, 0], table[:, 1:], params, NUM_PARTICLES, NUM_SLOTS
    print("| Filter | ns per particle per detection | Runs | Log-likelihood, mean ± sd |")
    print("|---|---|---|---|")
    for name, log_likelihood in FILTERS.items():
        log_likelihood(*arguments, [0])
        runs, seconds = 1, 0.0
        while seconds < _SECONDS:
            runs *= 2
            start = time.process_time()
            estimates = log_likelihood(*arguments, range(runs))
            seconds = time.process_time() - start
        cost = 1e9 * seconds / (runs * NUM_PARTICLES * len(table))
        spread = f"{estimates.mean():.1f} ± {estimates.std(ddof=1):.1f}"
        print(f"| {name} | {cost:,.0f} | {runs} | {spread} |")


if __name__ == "__main__":
    main()
