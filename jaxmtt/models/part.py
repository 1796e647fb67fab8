"""What every part of a model that sees detections can be asked."""

from __future__ import annotations

import abc
from collections.abc import Mapping
from typing import Any

from jaxmtt.models.detections import Detections
from jaxmtt.models.priors import Prior


class Part:
    """The base of sensors, births, clutter densities and association priors."""

    def latent_priors(self) -> Mapping[str, Prior]:
        """The part's latent variables by name, each with its prior, which may use parameters.

        Every detection has an independent scalar of each, and the part's methods find it in
        `detection.latents[name]`. The sampler must have a move that redraws them.
        """
        return {}

    def check_data(self, data: Detections) -> None:
        """Raise `InputError` if the part was made for other detections than the concrete `data`."""


class LinkFactor(Part):
    """A factor on each pair of successive detections in a track. A model's factors multiply."""

    def remember(self, detection: Detections) -> Any:
        """What a track keeps of its last detection for `log_succession`. `None` means no factor."""
        return None

    def log_succession(self, before: Any, after: Any) -> Any:
        """A log factor for two successive detections, given what is remembered of each."""
        return 0.0


class EndFactor(LinkFactor, abc.ABC):
    """A link factor that also changes where tracks start and end. Only the link sampler and
    `log_joint` apply that, for a prior with one kind of track. A model can have one."""

    @abc.abstractmethod
    def risk(self, detection: Detections) -> Any:
        """A number from 0 to 1, through which alone `log_ends` depends on a detection's place."""

    @abc.abstractmethod
    def log_ends(self, detection: Detections, risk: Any, start: Any, end: Any) -> tuple[Any, Any]:
        """The log weights of starting and of ending here, from those of the association prior."""
