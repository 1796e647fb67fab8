"""A burst has its own clutter rate, and leaves the tracks of the other frames alone."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxmtt
from jaxmtt.models import Scans
from jaxmtt.models.association.bursts import BurstScans, excesses
from tests.workflow.test_link_checks import film


def flashed():
    return pd.concat([film(), film(1, 3000, 1).assign(frame=7, truth=-1)], ignore_index=True)


def test_clutter_alone_is_a_poisson_count_in_each_scan():
    data = jaxmtt.read_detections(flashed().drop(columns="truth"))
    scans, rates = excesses(data)
    assert (scans.tolist(), rates.tolist()) == ([7], [3000])
    assert excesses(jaxmtt.read_detections(film().drop(columns="truth"))) is None
    priors = (
        BurstScans(1.0, 3.0, 0.9, 0.9, burst_scans=scans, burst_rates=rates),
        Scans(1.0, 3.0, 0.9, 0.9),
    )
    with_it, without = (x.factors(data).clutter.sum() + x.log_constant(data) for x in priors)
    expected = stats.poisson.logpmf(3020, 3003) - stats.poisson.logpmf(3020, 3)
    assert with_it - without == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("rate", "expected"), [(1.0, 401), (0.0, 0)])
def test_a_burst_is_simulated_unless_clutter_is_ruled_out(rate, expected):
    prior = BurstScans(1.0, rate, 0.9, 0.9, burst_scans=np.array([2]), burst_rates=np.array([400]))
    scans, labels = prior.simulate(np.random.default_rng(0), np.arange(5))
    counts = np.bincount(scans[labels < 0], minlength=5)
    assert abs(counts[2] - expected) <= 4 * expected**0.5
    assert np.delete(counts, 2).max() <= 8


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxmtt.JaxmttWarning")
def test_the_other_frames_keep_their_links():
    table = flashed()
    tracks = jaxmtt.link(table.drop(columns="truth"), progress=False)
    away = tracks.query("frame not in (0, 7, 8)")
    assert (away.track >= 0).all()
    before = table.truth.reindex(away.previous).to_numpy()
    assert np.mean(before == table.truth[away.index]) > 0.9
