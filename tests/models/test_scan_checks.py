import numpy as np
import pytest

from jaxmtt import Detections
from jaxmtt import models as m
from jaxmtt.models.checks import is_misfit
from jaxmtt.models.scan_checks import check_scans


def misfits(outliers=0.0, occluded=False, dynamics=None):
    """Of 40 random walks over 50 scans, with the true tracks and the nominal parameters."""
    rng = np.random.default_rng(0)
    paths = rng.normal(0, 1, (50, 40, 2)).cumsum(axis=0)
    is_seen = rng.random((50, 40)) < 0.9
    is_seen[20:25, ::2] &= not occluded
    scan, target = np.nonzero(is_seen)
    std = np.where(rng.random((len(scan), 1)) < outliers, 5.0, 0.5)
    data = Detections.from_arrays(scan, rng.normal(paths[scan, target], std), scan=scan)
    parts = m.Parts(
        dynamics or m.RandomWalk(1.0),
        m.LinearSensor(0.5),
        m.GaussianBirth([0.0, 0.0], [100.0, 100.0]),
        m.Scans(0.1, 0.0, 0.9, 0.999, 40.0),
    )
    labels = np.unique(target, return_index=True)[1][target]
    draws = m.Draws({}, {}, labels[None, None], np.zeros(1, int), {})
    found = check_scans(m.Model({}, lambda _: parts), data, draws)
    return {name for name, check in found.checks.items() if is_misfit(check)}, found


@pytest.mark.parametrize(
    ("options", "failed"),
    [({}, set()), ({"outliers": 0.03}, {"large_innovations"}), ({"occluded": True}, {"long_gaps"})],
)
def test_each_misfit_fails_its_own_check(options, failed):
    found, findings = misfits(**options)
    assert len(findings.checks) == 4
    assert found == failed


def test_a_check_that_cannot_run_says_so():
    findings = misfits(dynamics=m.Mixture([1, 1], np.array([1.0, 2.0]), m.RandomWalk))[1]
    assert set(findings.checks) == {"gaps", "long_gaps"}
    assert "innovations were not checked" in findings.notes[0]


def test_home_range_checks_say_why_they_cannot_run():
    data = m.paper_scenario(0).data
    model = m.home_range(data, diffusion=1.0, reversion_rate=1.0, noise_std=np.array([1.0, 2.0]))
    draws = m.Draws({}, {}, np.zeros((1, 1, len(data)), np.int32), np.zeros(1, int), {})
    assert "checks were not run" in model.checks(model, data, draws).notes[0]
