import numpy as np
import pytest

from jaxmtt import Detections, mcmc, models
from jaxmtt.inference.run import Run
from jaxmtt.inference.settings import Settings
from tests.jobs import job_of


@pytest.mark.parametrize(("num_done", "num_slots"), [(0, 200), (10, 15), (150, 200)])
def test_capacity_is_trimmed_only_early_in_warm_up(num_done, num_slots):
    labels = np.arange(120, dtype=np.int32) % 2
    data = Detections.from_arrays(np.arange(120) // 2, 100.0 * labels)
    settings = Settings("collapsed", 1, 300, 1, 1, False, 200, round_length=10)
    states = mcmc.GibbsState({}, labels[None], None, None)
    run = Run(settings, np.zeros((1, 2), np.uint32), states, num_done=num_done)
    job = job_of("collapsed", models.tracking(data, motion="random_walk"), data)
    assert job.sampler.before_round(job, run).settings.num_slots == num_slots
