import pytest

from benchmarks.animals.cases import PERIODS, load_case
from benchmarks.animals.table import case_table, summary_table


@pytest.mark.parametrize("name", PERIODS)
def test_calibration_sees_nothing_of_the_period_that_is_counted(data_dir, name):
    sightings, labelled = load_case(data_dir / "animals", name)
    assert sightings["animal"].nunique() >= 3
    assert not labelled["time"].between(sightings["time"].min(), sightings["time"].max()).any()


def test_the_tables_score_errors_and_coverage():
    common = {"truth": 10, "rand": 0.5, "misfits": [], "diagnostics": {"r_hat": 1.0}}
    counts = {"a": (9, 8, 10), "b": (12, 11, 13), "c": (30, 20, 40)}
    results = {
        "cut": {
            name: common | dict(zip(("median", "q05", "q95"), row, strict=True))
            for name, row in counts.items()
        }
    }
    assert "| 20% | 1 of 3 |" in summary_table(results)
    results["cut"]["c"] |= {"truth": 20}  # The guesses are then 15, 15 and 10.
    assert "other cases | 50% |" in summary_table(results)
    assert "| b | 10 | 12 (11–13) ✗ | 0.50 |" in case_table(results)
