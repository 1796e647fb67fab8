"""`jaxmtt.calibrate`: from labelled tracks to a config for counting anonymous sightings.

`jaxmtt.published_range` makes such a config from the size of a home range alone.
"""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Mapping
from pathlib import Path

from jaxmtt.errors import InputError, JaxmttWarning
from jaxmtt.io import units
from jaxmtt.io.atomic import PathLike, write_file
from jaxmtt.io.config import Config
from jaxmtt.io.source import source_of
from jaxmtt.models.detections import Detections
from jaxmtt.models.presets.animals import animals
from jaxmtt.models.priors import LogNormal

# The standard deviation of log radius between the calibrated population and the counted one. This
# and the prior of unevenness were chosen on the trial cases of benchmarks/animals.
POPULATION_SPREAD = 0.35
_UNEVENNESS = LogNormal(1.0, 0.4)
# The error of a published log radius, as if it were the median of four animals.
_PUBLISHED_ERROR = 0.2

_HEADER = """\
# Calibrated on {fixes:,} fixes of {animals} in {name!r}.
# range_radius holds 95% of the median animal's positions, and crossing_time is that animal's.
# The radius's log_std includes {spread:g} for the difference between populations.
# range_spread is the standard deviation of log radius between animals.
# location_error includes any movement that is quicker than the gaps between fixes.
# unevenness is not calibrated: it is learned from the sightings.
# To allow more animals than sightings, add open_ended = true under [model].
"""


def calibrate(
    data: Detections,
    *,
    cut: bool = True,
    population_spread: float = POPULATION_SPREAD,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> Config:
    """Learn how a species moves from detections with known identities.

    `build_model` on the result gives the `animals` model for any other data. The config holds
    nothing about how `data` were read.

    Args:
        data: tracks of known animals, read with `identity=`.
        cut: keep the calibrated distributions whatever the sightings say. Otherwise they are
            ordinary priors, which many anonymous sightings can overrule.
        population_spread: the standard deviation of log radius between the population of `data`
            and the one to count. It widens the prior of `range_radius`.
        out: a TOML file to write the config to.
        overwrite: replace that file if it exists.

    Returns:
        A config with the preset `animals`, and priors for how the species moves.
    """
    if not isinstance(data, Detections):
        raise TypeError("calibrate takes jaxmtt.Detections: read_detections(path, identity=COLUMN)")
    if out is not None and Path(out).exists() and not overwrite:
        raise InputError(f"{out} already exists; replace it (--overwrite), or choose another name")
    if not 0 <= population_spread < math.inf:
        raise InputError(f"population_spread must be zero or more, not {population_spread}")
    from jaxmtt.inference.calibration import fit_population  # SciPy's optimiser is slow to load.

    source, found = source_of(data), fit_population(data)
    dimensions, doubts = animals(data).dimensions, found.warnings
    labels = {
        name: units.label(*dimensions.get(name, (0, 0)), source.length_unit, source.time_unit)
        for name in found.priors
    }
    if source.length_unit is None or source.time_unit is None:
        doubts.append(
            "The tracks' units are not known, so the config suits only sightings in the same "
            "units; state them with --length-unit and --time-unit."
        )
    config = _counting_config("the calibration", found.priors, labels, population_spread, cut)
    for doubt in doubts:
        warnings.warn(doubt, JaxmttWarning, stacklevel=2)
    if out is not None:
        count = f"{found.num_animals} animal{'s' * (found.num_animals > 1)}"
        header = _HEADER.format(
            fixes=found.num_fixes, animals=count, name=source.name, spread=population_spread
        )
        write_file(out, header + config.to_toml())
    return config


def published_range(
    range_area: str, crossing_time: str | None = None, *, open_ended: bool = False
) -> Config:
    """A config for counting a species of which only the size of a home range is known.

    As after `calibrate`, the movement is cut. Its priors allow for the error of the published
    figure and for the difference between populations.

    Args:
        range_area: a typical animal's 95% home range, with its unit, such as "110 km^2".
        crossing_time: about how long that animal takes to cross it, such as "2 days". The default
            is 5 days, give or take a factor of seven, which suits large mammals.
        open_ended: allow more animals than sightings, as in `jaxmtt.models.animals`.

    Returns:
        A config with the preset `animals`.
    """
    radius = math.sqrt(_positive("the range's area", range_area, 2, 0) / math.pi)
    time = LogNormal(5.0, 1.0)
    if crossing_time is not None:
        time = LogNormal(_positive("the crossing time", crossing_time, 0, 1), 0.7)
    priors = {
        "range_radius": LogNormal(radius, _PUBLISHED_ERROR),
        "crossing_time": time,
        "range_spread": LogNormal(0.4, 0.5),
        "location_error": LogNormal(radius / 40, 1.0),
    }
    labels = {"range_radius": "km", "crossing_time": "day", "location_error": "km"}
    options = {"open_ended": True} if open_ended else {}
    config = _counting_config(
        "the published range", priors, labels, POPULATION_SPREAD, cut=True, **options
    )
    stated = {
        "range_radius": f"a 95% range of {range_area}",
        "crossing_time": crossing_time or "5 days, the default for large mammals",
        "range_spread": "0.4, the default",
        "location_error": "a fortieth of the radius, the default",
    }
    return config.model_copy(update={"stated": stated})


def _counting_config(
    name: str,
    movement: Mapping[str, LogNormal],
    labels: Mapping[str, str],
    population_spread: float,
    cut: bool,
    **options: bool,
) -> Config:
    radius = movement["range_radius"]
    wider = LogNormal(radius.median, round(math.hypot(radius.log_std, population_spread), 3))
    config = Config.from_dict({"model": {"preset": "animals", "clustered": True, **options}}, name)
    priors = {**movement, "range_radius": wider, "unevenness": _UNEVENNESS}
    return config.with_priors(priors, unit_labels=labels, cut=movement if cut else ())


def _positive(what: str, quantity: str, length_power: int, time_power: int) -> float:
    """In kilometres and days."""
    value = units.convert(quantity, length_power, time_power, "km", "day")
    if not re.search(r"[^-+.\deE\s]", str(quantity)):
        unit = units.label(length_power, time_power, "km", "day")
        raise InputError(f'{what} needs a unit, as in "{quantity} {unit}"')
    if not 0 < value < math.inf:
        raise InputError(f"{what} must be positive, not {quantity}")
    return value
