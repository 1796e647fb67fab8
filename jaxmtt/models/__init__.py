"""Models and the parts they are built from."""

from jaxmtt.models.association.base import AssociationPrior
from jaxmtt.models.association.fixed_number import FixedNumber
from jaxmtt.models.association.fixed_probabilities import FixedProbabilities
from jaxmtt.models.association.latent_number import LatentNumber
from jaxmtt.models.association.scans import Scans
from jaxmtt.models.births import Birth, GaussianBirth, HomeRangeBirth
from jaxmtt.models.clutter import Clutter, UniformClutter
from jaxmtt.models.dynamics.base import Dynamics, LinearDynamics, Mixture
from jaxmtt.models.dynamics.ornstein_uhlenbeck import OrnsteinUhlenbeck
from jaxmtt.models.dynamics.polynomial import ConstantAcceleration, ConstantVelocity, RandomWalk
from jaxmtt.models.marks import Mark
from jaxmtt.models.model import Model, Parts
from jaxmtt.models.presets.home_range import home_range
from jaxmtt.models.priors import Beta, Gamma, HalfNormal, LogNormal, Normal, Prior, Uniform
from jaxmtt.models.sensors.base import Sensor
from jaxmtt.models.sensors.linear import LinearSensor

__all__ = [
    "AssociationPrior",
    "Beta",
    "Birth",
    "Clutter",
    "ConstantAcceleration",
    "ConstantVelocity",
    "Dynamics",
    "FixedNumber",
    "FixedProbabilities",
    "Gamma",
    "GaussianBirth",
    "HalfNormal",
    "HomeRangeBirth",
    "LatentNumber",
    "LinearDynamics",
    "LinearSensor",
    "LogNormal",
    "Mark",
    "Mixture",
    "Model",
    "Normal",
    "OrnsteinUhlenbeck",
    "Parts",
    "Prior",
    "RandomWalk",
    "Scans",
    "Sensor",
    "Uniform",
    "UniformClutter",
    "home_range",
]
