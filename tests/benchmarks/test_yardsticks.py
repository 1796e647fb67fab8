import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from benchmarks.yardsticks import FILTERS

REFERENCE = Path(__file__).parents[1] / "reference"


def likelihood_ratios(name, case, num_particles, num_slots, num_runs):
    if name == "Vectorised C" and not shutil.which("cc"):
        pytest.skip("no C compiler")
    table = np.loadtxt(REFERENCE / f"{case}.csv", delimiter=",", skiprows=1)
    fixed = json.loads((REFERENCE / f"{case}.json").read_text())["fixed"]
    estimates = FILTERS[name](
        table[:, 0], table[:, 1:], fixed["at"], num_particles, num_slots, range(num_runs)
    )
    return np.exp(estimates - fixed["log_likelihood"]), fixed.get("log_likelihood_se", 0.0)


@pytest.mark.parametrize("name", FILTERS)
def test_the_likelihood_of_the_tiny_case_is_unbiased(name):
    ratios, _ = likelihood_ratios(name, "tiny", num_particles=50, num_slots=8, num_runs=40)
    error = ratios.std(ddof=1) / np.sqrt(len(ratios))
    assert abs(ratios.mean() - 1) < 4 * error < 0.05


def test_the_c_filter_is_unbiased_when_it_resamples_and_fills_several_blocks():
    ratios, reference_error = likelihood_ratios("Vectorised C", "paper", 1000, 48, num_runs=40)
    error = np.hypot(ratios.std(ddof=1) / np.sqrt(len(ratios)), reference_error)
    assert abs(ratios.mean() - 1) < 4 * error < 0.9
