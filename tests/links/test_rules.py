"""Under corrections, chains end in the exact posterior given those corrections."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxmtt
from jaxmtt.mcmc.links import layout, sweeps
from jaxmtt.mcmc.links.plan import Plan
from jaxmtt.mcmc.links.rules import rule_table
from jaxmtt.samplers.link_corrections import mended
from jaxmtt.workflow.link import link_detections
from tests.cases import quick_jit
from tests.links.cases import exact
from tests.oracles.checks import assert_frequencies, assert_mean

NUM_CHAINS, NUM_STEPS = 3000, 16
# Row 0 is in scan 0, rows 1 to 3 in scan 1, row 4 in scan 2 and row 5 in scan 4. Each line is a
# row, its predecessor and whether they are linked.
RULES = {
    "a link": [(4, 2, 1)],
    "a link that skips a scan": [(4, 0, 1)],
    "a start, and a link from it": [(2, -1, 1), (5, 2, 1)],
    "refusals": [(4, 0, 0), (4, 1, 0), (5, 4, 0)],
    "a row that follows something": [(5, -1, 0), (5, 4, 0)],
    "a link and a refusal": [(3, 0, 1), (5, 3, 0)],
}


def conditioned(case, rules):
    """Each partition's probability, and each row's predecessor in it."""
    size = case.partitions.shape[1]
    same = (case.partitions[:, :, None] == case.partitions[:, None]) & np.tri(
        size, k=-1, dtype=bool
    )
    previous = np.where(same & (case.partitions[:, :, None] >= 0), np.arange(size), -1).max(axis=2)
    holds = np.all([(previous[:, row] == p) == linked for row, p, linked in rules], axis=0)
    return case.joints * holds / case.joints[holds].sum(), previous


@pytest.mark.parametrize(
    ("name", "width"),
    [
        pytest.param("radar", 2, marks=pytest.mark.slow),
        pytest.param("robust", 2, marks=pytest.mark.study),
        pytest.param("perspective", 3, marks=pytest.mark.study),
    ],
)
def test_partitions_have_their_exact_conditional_probabilities(name, width, monkeypatch):
    """The oracle does not see links within false tracks. No rule here could apply to one."""
    monkeypatch.setattr(layout, "_cheapest_width", lambda *_: width)
    monkeypatch.setattr(sweeps, "_NARROW", 2)
    case = exact(name)
    plan = Plan(case.model, case.data)

    def chain(rng_key, ruled):
        kernel = jaxmtt.link_gibbs(case.model, case.data, num_warmup=0, layout=ruled)
        keys = jax.random.split(rng_key, NUM_STEPS)
        return jax.lax.scan(lambda x, key: kernel.step(key, x), kernel.init({}), keys)[0]

    run = quick_jit(jax.vmap(chain, (0, None)), 1)
    for index, rules in enumerate(RULES.values()):
        links = np.array(rules)
        start = mended(plan.scene.first_links, {"links": links, "rows": links}, plan.scene)
        ruled = plan.layout()
        ruled = dataclasses.replace(ruled, first_links=start, rules=rule_table(ruled, links))
        state = run(jax.random.split(jax.random.key(index), NUM_CHAINS), ruled)
        assert_frequencies(case.index(state.associations), conditioned(case, rules)[0])


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::jaxmtt.JaxmttWarning")
def test_a_corrected_run_reports_the_exact_probabilities(tmp_path):
    case, rules = exact("robust"), RULES["a link and a refusal"]
    (tmp_path / "c.csv").write_text("row,previous,linked\n3,0,1\n5,3,0\n")
    given = case.data, jaxmtt.Config(), {"chains": 16, "draws": 72}, case.model
    link_detections(*given, out=tmp_path / "run", progress=False)
    given[2]["corrections"] = tmp_path / "c.csv"
    fit = link_detections(*given, out=tmp_path / "run", resume=True, progress=False)
    chances, previous = conditioned(case, rules)
    table = fit.detections_table()
    drawn = previous[case.index(fit.associations.reshape(-1, 6))].reshape(16, -1, 6)
    for column, title in ("previous", "link"), ("alternative", "alternative"):
        value, stated = table[column].fillna(-1).to_numpy(int), table[f"{title}_probability"]
        is_open = (stated > 0) & (stated < 1)
        shares = np.mean(drawn == value, axis=1)[:, is_open]
        np.testing.assert_allclose(shares.mean(axis=0), stated[is_open])
        assert_mean(shares, (chances @ (previous == value))[is_open])
    assert table.link_probability[3] == 1
