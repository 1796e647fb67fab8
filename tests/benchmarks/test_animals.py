import jax
import numpy as np
import pytest

import jaxmtt
from benchmarks.animals import cases, chains, field_rule, table
from jaxmtt import Detections, models


@pytest.mark.parametrize("species", cases.SPECIES)
def test_no_animal_is_both_calibrated_on_and_counted(data_dir, species):
    for design in [each for each in cases.designs("final") if each.species == species][1::5]:
        seen = cases.sightings(data_dir / "animals", design)
        assert set(seen["animal"]).isdisjoint(
            cases.labelled(data_dir / "animals", design)["animal"]
        )
        assert seen["track"].nunique() == design.truth
        assert len(seen) == design.truth * design.sightings_each
        assert np.ptp(seen["time"]).days <= cases.SPECIES[species].days


@pytest.mark.study
def test_the_shared_program_has_the_density_of_the_preset():
    rng = np.random.default_rng(0)
    data = Detections.from_arrays(np.arange(9.0), rng.normal(5, 3, (9, 2)) @ [[1, 1], [0, 1]])
    params = dict(zip(chains.MOVEMENT, (4.0, 2.0, 0.4, 0.3), strict=True))
    params |= {"unevenness": 0.8, "core_share": 0.3}
    problem, labels = chains.problem_of(data), np.arange(9) % 3

    def density(model, data):
        padded = np.pad(labels, (0, len(data) - 9))
        return float(jax.jit(lambda: jaxmtt.log_joint(model, params, data, padded))())

    expected = density(models.animals(data, clustered=True), data)
    assert density(chains.model_of(problem, True), problem.data) == pytest.approx(
        expected, abs=1e-3
    )


def test_the_field_rule_allows_more_distance_for_more_time():
    walker = Detections.from_arrays(np.arange(9.0), np.outer(range(9), [1, 0]), identity=[0] * 9)
    reach = field_rule.reach(walker, 0.9)
    for days, count in (1, 2), (4, 1):
        assert (
            field_rule.count(Detections.from_arrays([0, days], [[0, 0], [0, 3]]), *reach) == count
        )


def test_the_tables_score_errors_coverage_and_baselines():
    common = {"species": "bears", "sightings_each": 3, "cpu_seconds": 1.0}
    rows = (10, 9, 8, 10), (10, 12, 11, 13), (20, 30, 21, 40)
    fits = [
        common | {"at_capacity": 0} | dict(zip(("truth", "median", "q05", "q95"), row, strict=True))
        for row in rows
    ]
    rule = [common | {"truth": k, "by_quantile": {0.8: 2 * k, 0.9: k + 1}} for k, *_ in rows]
    results = {"Ours": fits} | table.baselines(rule)
    assert list(results) == ["Ours", "Field rule, quantile 0.9", "Always 10"]
    assert "| Ours | 20% | 27% | 1 of 3 |" in table.summary_table(results)
    assert "| Over 12 animals | 50%, +50%, 0 of 1 | 5%, +5% | 50%, -50% |" in table.group_table(
        results
    )
    assert "| bears | 10 | 3 | 12 (11–13) ✗ | 11 | 10 |" in table.case_table(results)
