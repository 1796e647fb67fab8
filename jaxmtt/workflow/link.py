"""`jaxmtt.link`: from frames of detections to tracks, with nothing to set."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from jaxmtt.errors import InputError
from jaxmtt.io.atomic import PathLike
from jaxmtt.io.config import Config, load_config
from jaxmtt.io.export import added_columns, detections_table, distinct_names
from jaxmtt.io.tables import read_detections
from jaxmtt.mcmc.links.plan import check_size
from jaxmtt.models.detections import Detections
from jaxmtt.samplers.links import Links
from jaxmtt.workflow.fit import Fit
from jaxmtt.workflow.link_checks import warn_unless_stable, why_not_frames, with_doubts
from jaxmtt.workflow.resuming import as_first_read
from jaxmtt.workflow.sample import sample

if TYPE_CHECKING:
    import pandas as pd

PRESET = "linking"
# The default budget is this many seconds, and so many more for each detection.
_SECONDS, _SECONDS_PER_DETECTION = 120.0, 5e-4
# After this share of it at most, chains that stay apart are given up on.
_PATIENCE = 0.6


def link(
    table: Any,
    *,
    config: Config | PathLike | None = None,
    seed: int | None = None,
    max_seconds: float | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Link frames of detections into tracks. The motion, the noise and the rates are learned.

    Sampling ends when independent chains agree on the links. If they do not, within the budget, a
    `JaxmttWarning` says so.

    Args:
        table: a DataFrame, or anything else that `jaxmtt.read_detections` takes.
        config: a `Config` or its file. The model is the preset "linking" unless it names another.
        seed: of the random numbers; 0 by default.
        max_seconds: the time budget; by default two minutes, and one more for 120,000 detections,
            of which chains that stay apart get at most three fifths.
        out: a folder for the whole run, with its report. `jaxmtt.load` reads the draws from it.
        resume: continue the run in `out`.
        overwrite: replace a run that is already in `out`.
        progress: report on standard error.
        **options: those of `jaxmtt.read_detections`, such as `time=` and `coords=`.

    Returns:
        The table's rows in their own order, with `track` (-1 for a false detection),
        `track_probability`, `status`, `previous` (the position of the row that this one follows,
        or missing) and `link_probability`. `attrs["links_stable"]` is the verdict. An input column
        with one of these names is prefixed with `input_`.
    """
    import pandas as pd

    if not isinstance(config, Config):
        config = Config() if config is None else load_config(config, preset=PRESET)
    data = as_first_read(read_detections(table, **config.table_options(**options)), out, resume)
    given = {"seed": seed, "max_seconds": max_seconds}
    given = {name: value for name, value in given.items() if value is not None}
    fit = link_detections(
        data, config, given, out=out, resume=resume, overwrite=overwrite, progress=progress
    )
    if isinstance(table, pd.DataFrame):
        added = added_columns(fit)
        result = table.set_axis(distinct_names(table.columns, added), axis="columns")
        result = result.assign(**{n: _aligned(x, len(table)).array for n, x in added.items()})
    else:
        result = detections_table(fit).apply(_as_numbers)
    result.attrs["links_stable"] = fit.record["links_stable"]
    warn_unless_stable(fit.record)
    return result


def link_detections(
    data: Detections, config: Config, sampler: Mapping[str, Any], **options: Any
) -> Fit:
    """Sample until the links are stable. `sampler` overrides the config's table of that name."""
    check_size(data)
    if reason := why_not_frames(data):
        raise InputError(
            f"link needs frames of detections, and {reason}; for single sightings use `jaxmtt fit`"
        )
    data = with_doubts(data)
    if "preset" not in config.model.model_fields_set:
        model = config.model.model_copy(update={"preset": PRESET})
        config = config.model_copy(update={"model": model})
    settings = config.sampler.model_copy(update=sampler)
    if settings.sampler not in (None, Links.name):
        raise InputError(f"{config.name} asks for the sampler {settings.sampler}; use `jaxmtt fit`")
    budget = _SECONDS + _SECONDS_PER_DETECTION * len(data)
    is_asked_for = settings.max_seconds is not None or options.get("resume")
    patience = math.inf if is_asked_for else _PATIENCE * budget
    links = Links(until_stable=True, patience=patience)
    arguments: Any = {"max_seconds": budget} | settings.arguments() | {"sampler": links}
    return sample(settings.seed, config.build_model(data), data, **arguments, **options)


def _aligned(column: pd.Series, size: int) -> pd.Series:
    if len(column) != size:
        raise InputError(
            f"the table's {size} rows hold {len(column)} detections; link it from a file, "
            "or give it one row for each detection"
        )
    return column


def _as_numbers(column: pd.Series) -> pd.Series:
    """A file's cells are kept as text, and become numbers here where they all are."""
    import pandas as pd

    try:
        return pd.to_numeric(column)
    except (ValueError, TypeError):
        return column
