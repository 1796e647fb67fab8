"""Jobs and runs as `jaxmtt.sample` makes them, for tests of what lies beneath it."""

from jaxmtt.inference.job import Job
from jaxmtt.inference.sampler_names import choose_sampler
from jaxmtt.inference.settings import choose_settings


def job_of(sampler, model, data, num_draws=None):
    return Job(choose_sampler(sampler, model, data)[0], model, data, num_draws)


def settings_of(job, **asked):
    return choose_settings(job.sampler.name, job.sampler.defaults(job), asked, len(job.data))[0]
