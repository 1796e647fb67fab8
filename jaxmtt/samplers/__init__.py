"""Samplers for `jaxmtt.sample`, and what a new one is written with."""

from jaxmtt.inference.job import Job
from jaxmtt.inference.run import Round, Run
from jaxmtt.inference.sampler import Estimate, Sampler
from jaxmtt.inference.settings import Settings
from jaxmtt.inference.start import Start
from jaxmtt.samplers.gibbs import Gibbs
from jaxmtt.samplers.links import Links

__all__ = ["Estimate", "Gibbs", "Job", "Links", "Round", "Run", "Sampler", "Settings", "Start"]
