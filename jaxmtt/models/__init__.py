"""Models and the parts they are built from."""

from jaxmtt.models import range_checks, scan_checks  # noqa: F401  They register themselves.
from jaxmtt.models.association.base import AssociationPrior, Factors, Weights
from jaxmtt.models.association.confidence import Confidence
from jaxmtt.models.association.false_tracks import FalseTracks
from jaxmtt.models.association.fixed_number import FixedNumber
from jaxmtt.models.association.fixed_probabilities import FixedProbabilities
from jaxmtt.models.association.latent_number import LatentNumber
from jaxmtt.models.association.scans import Scans
from jaxmtt.models.births import Birth, FlatBirth, GaussianBirth, HomeRangeBirth
from jaxmtt.models.checks import Draws, Findings
from jaxmtt.models.clutter import Clutter, UniformClutter
from jaxmtt.models.dynamics.base import Dynamics, LinearDynamics, Mixture
from jaxmtt.models.dynamics.coordinated_turn import CoordinatedTurn
from jaxmtt.models.dynamics.damped_velocity import DampedVelocity
from jaxmtt.models.dynamics.linear_sde import LinearSDE
from jaxmtt.models.dynamics.nonlinear import NonlinearDynamics
from jaxmtt.models.dynamics.ornstein_uhlenbeck import OrnsteinUhlenbeck
from jaxmtt.models.dynamics.polynomial import ConstantAcceleration, ConstantVelocity, RandomWalk
from jaxmtt.models.marks import Mark
from jaxmtt.models.model import Model, Parts
from jaxmtt.models.polar_birth import PolarBirth
from jaxmtt.models.presets.animals import animals
from jaxmtt.models.presets.diffusion import diffusion
from jaxmtt.models.presets.home_range import home_range
from jaxmtt.models.presets.linking import linking
from jaxmtt.models.presets.polar import bearings, radar
from jaxmtt.models.presets.tracking import tracking
from jaxmtt.models.priors import (
    Beta,
    Gamma,
    HalfNormal,
    IntervalPrior,
    LogNormal,
    Normal,
    PositivePrior,
    Prior,
    Uniform,
)
from jaxmtt.models.scenario import paper_scenario
from jaxmtt.models.sensors.base import Sensor
from jaxmtt.models.sensors.held import HeldReadings
from jaxmtt.models.sensors.levels import Levels
from jaxmtt.models.sensors.linear import LinearSensor
from jaxmtt.models.sensors.nonlinear import NonlinearSensor
from jaxmtt.models.sensors.polar import Bearing, RangeBearing
from jaxmtt.models.simulation import draw_detections

__all__ = [
    "AssociationPrior",
    "Bearing",
    "Beta",
    "Birth",
    "Clutter",
    "Confidence",
    "ConstantAcceleration",
    "ConstantVelocity",
    "CoordinatedTurn",
    "DampedVelocity",
    "Draws",
    "Dynamics",
    "Factors",
    "FalseTracks",
    "Findings",
    "FixedNumber",
    "FixedProbabilities",
    "FlatBirth",
    "Gamma",
    "GaussianBirth",
    "HalfNormal",
    "HeldReadings",
    "HomeRangeBirth",
    "IntervalPrior",
    "LatentNumber",
    "Levels",
    "LinearDynamics",
    "LinearSDE",
    "LinearSensor",
    "LogNormal",
    "Mark",
    "Mixture",
    "Model",
    "NonlinearDynamics",
    "NonlinearSensor",
    "Normal",
    "OrnsteinUhlenbeck",
    "Parts",
    "PolarBirth",
    "PositivePrior",
    "Prior",
    "RandomWalk",
    "RangeBearing",
    "Scans",
    "Sensor",
    "Uniform",
    "UniformClutter",
    "Weights",
    "animals",
    "bearings",
    "diffusion",
    "draw_detections",
    "home_range",
    "linking",
    "paper_scenario",
    "radar",
    "tracking",
]
