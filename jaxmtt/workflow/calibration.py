"""`jaxmtt.calibrate`: from labelled tracks to a config for counting anonymous sightings."""

from __future__ import annotations

import warnings
from pathlib import Path

from jaxmtt.errors import InputError, JaxmttWarning
from jaxmtt.inference.calibration import fit_population
from jaxmtt.io import units
from jaxmtt.io.atomic import PathLike, write_file
from jaxmtt.io.config import Config
from jaxmtt.io.source import source_of
from jaxmtt.models.detections import Detections
from jaxmtt.models.presets.animals import animals

_HEADER = """\
# Calibrated on {fixes:,} fixes of {animals} in {name!r}.
# range_radius holds 95% of the median animal's positions, and crossing_time is that animal's.
# range_spread is the standard deviation of log radius between animals.
# location_error includes any movement that is quicker than the gaps between fixes.
"""


def calibrate(
    data: Detections, *, cut: bool = True, out: PathLike | None = None, overwrite: bool = False
) -> Config:
    """Learn how a species moves from detections with known identities.

    `build_model` on the result gives the `animals` model for any other data. The config holds
    nothing about how `data` were read.

    Args:
        data: tracks of known animals, read with `identity=`.
        cut: keep the calibrated distributions whatever the sightings say. Otherwise they are
            ordinary priors, which many anonymous sightings can overrule.
        out: a TOML file to write the config to.
        overwrite: replace that file if it exists.

    Returns:
        A config with the preset `animals`, and priors for how the species moves.
    """
    if not isinstance(data, Detections):
        raise TypeError("calibrate takes jaxmtt.Detections: read_detections(path, identity=COLUMN)")
    if out is not None and Path(out).exists() and not overwrite:
        raise InputError(f"{out} already exists; replace it (--overwrite), or choose another name")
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
    config = Config.from_dict({"model": {"preset": "animals"}}, "the calibration").with_priors(
        found.priors, unit_labels=labels, cut=found.priors if cut else ()
    )
    for doubt in doubts:
        warnings.warn(doubt, JaxmttWarning, stacklevel=2)
    if out is not None:
        count = f"{found.num_animals} animal{'s' * (found.num_animals > 1)}"
        header = _HEADER.format(fixes=found.num_fixes, animals=count, name=source.name)
        write_file(out, header + config.to_toml())
    return config
