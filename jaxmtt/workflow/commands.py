"""From files and a config to a finished run."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from jaxmtt.io.atomic import PathLike
from jaxmtt.io.config import Config
from jaxmtt.io.tables import read_detections
from jaxmtt.workflow.fit import Fit
from jaxmtt.workflow.sample import sample


def fit_file(
    path: PathLike,
    config: Config,
    out: PathLike,
    table: Mapping[str, Any],
    sampler: Mapping[str, Any],
    *,
    resume: bool = False,
    overwrite: bool = False,
) -> Fit:
    """Fit the config's model to a table. `table` and `sampler` override the config's keys."""
    data = read_detections(path, **config.table_options(**table))
    settings = config.sampler.model_copy(update=sampler)
    return sample(
        settings.seed,
        config.build_model(data),
        data,
        out=out,
        resume=resume,
        overwrite=overwrite,
        **settings.arguments(),
    )
