import json
from pathlib import Path

import numpy as np
import pytest

from jaxmtt.analysis.summary import format_number, format_summary, summarize


def record_of(changes=None, shape=(4, 1000), **options):
    rng = np.random.default_rng(0)
    posterior = {
        "speed": rng.normal(5, 2, shape),
        "num_targets": rng.choice([3, 4, 6], shape, p=[0.2, 0.6, 0.2]),
    }
    defaults = {"units": {"speed": "m/s"}, "settings": {}, "seed": 1, "warnings": [], "notes": []}
    return summarize(posterior | (changes or {}), **defaults | options)


def test_estimates_and_their_text():
    record = record_of(notes=["2 rows merged"])
    assert record["converged"] is True
    assert record["warnings"] == []
    speed = record["estimates"]["speed"]
    # Four standard errors of a normal's 5% quantile, which is the noisiest of these.
    error = 4 * 2.11 * 2 / np.sqrt(4000)
    expected = {"mean": 5, "sd": 2, "median": 5, "q05": 1.71, "q95": 8.29, "unit": "m/s"}
    assert speed == pytest.approx(expected, abs=error)
    distribution = record["num_targets_distribution"]
    assert distribution["values"] == [3, 4, 6]
    assert distribution["probabilities"] == pytest.approx([0.2, 0.6, 0.2], abs=4 * 0.008)
    text = format_summary(record)
    assert text.startswith("About 4 targets were seen (90% interval 3 to 6).")
    assert all(part in text for part in ("m/s", "Converged", "Note: 2 rows merged"))


def test_disagreement_is_said_first_and_plainly():
    stuck = np.repeat([[7], [19], [7], [9]], 1000, axis=1)
    record = record_of({"num_targets": stuck}, warnings=["time ran out"])
    assert record["converged"] is False
    assert record["warnings"][0].startswith("The chains disagree about num_targets (")
    assert record["warnings"][1:] == ["time ran out"]
    assert "NOT CONVERGED" in format_summary(record)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (4, 50)])
def test_the_record_is_strict_json_whatever_the_draws(shape):
    settings = {"budget": np.inf, "out": Path("run"), "chains": np.int32(4), "box": (1, 2)}
    record = record_of({"bad": np.full(shape, np.nan)}, shape, settings=settings, seed=np.ones(2))
    assert json.loads(json.dumps(record, allow_nan=False)) == record
    assert record["estimates"]["bad"]["mean"] is None
    assert "cannot be judged" in format_summary(record)


def test_groups_are_named():
    by_group = np.broadcast_to([1, 3], (4, 1000, 2))
    record = record_of({"num_targets_by_group": by_group}, settings={"group_names": [2019, 2020]})
    assert record["estimates"]["num_targets_by_group[1]"]["median"] == 3
    assert "num_targets_by_group[2020]" in format_summary(record)
    assert "summed over 2 groups" in format_summary(record)


@pytest.mark.parametrize(
    ("observed", "p_value", "warned"), [(9, 0.001, 1), (0, 1.0, 1), (4, 0.04, 0), (1, 1.0, 0)]
)
def test_only_a_clear_misfit_is_a_warning(observed, p_value, warned):
    check = {"description": "step", "observed": observed, "low": 1, "high": 3, "p_value": p_value}
    assert len(record_of(checks={"step": check})["warnings"]) == warned


def test_numbers_keep_three_digits():
    values = [0.2, 12, 99.97, 12345.6, 1.234e-7, None]
    expected = ["0.200", "12", "100", "12,346", "1.23e-07", "n/a"]
    assert list(map(format_number, values)) == expected
