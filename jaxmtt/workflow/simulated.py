"""Simulated data as files."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxmtt.errors import InputError
from jaxmtt.io.atomic import PathLike, write_file
from jaxmtt.io.config import Config
from jaxmtt.io.csv_text import to_csv_text
from jaxmtt.io.source import Source, source_of
from jaxmtt.io.tables import read_detections
from jaxmtt.models import paper_scenario
from jaxmtt.models.detections import Detections
from jaxmtt.models.simulation import Simulation, simulate
from jaxmtt.workflow.commands import given_parameters

Tables = tuple[pd.DataFrame, pd.DataFrame]


def paper_tables(seed: int) -> Tables:
    """The detections and the truth of the paper's scenario."""
    simulation = paper_scenario(seed)
    return _tables(simulation, source_of(simulation.data), None)


def model_tables(
    seed: int,
    config: Config,
    like: PathLike | None,
    table: Mapping[str, Any],
    run: PathLike | None,
    values: Mapping[str, Any],
    steps: int | None,
) -> Tables:
    """The detections and the truth under a config's model, in the area and units of `like`."""
    if like is None:
        units = {k: v for k, v in config.table_options(**table).items() if k.endswith("_unit")}
        data = read_detections(_plain_template(seed), **units)
    else:
        data = read_detections(like, **config.table_options(**table))
    if data.num_groups > 1:
        raise InputError("only one group can be simulated; choose one with --where, not --group")
    model, params = given_parameters(config, data, run, values)
    parts, source = model.parts(params), source_of(data)
    is_scans = parts.association.has_scans
    times, sensor = source.scan_times if is_scans else data.time, data.sensor
    if steps is not None:
        spacing = np.ptp(times) / max(len(times) - 1, 1) or 1.0
        times = times[0] + spacing * np.arange(steps)
        sensor = None if sensor is None else np.resize(sensor, steps)
    if is_scans and sensor is not None:
        count = len(source.sensor_names)
        times, sensor = np.repeat(times, count), np.tile(np.arange(count), len(times))
    simulation = simulate(seed, model, params, times, sensor=sensor, like=data)
    return _tables(simulation, source, parts.sensor.coordinate_names())


def check_free(paths: list[Path], overwrite: bool) -> None:
    """Refuse to replace a file unasked, or to write two tables to one."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("--out and --truth must be different files")
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file, such as {path / 'simulated.csv'}")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; replace it (--overwrite), or choose another name")


def write_table(path: PathLike, frame: pd.DataFrame) -> None:
    write_file(path, to_csv_text(frame))


def _plain_template(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """150 times one apart, and points that fill [0, 100]²."""
    return np.arange(150.0), np.random.default_rng(seed).uniform(0, 100, (150, 2))


def _tables(simulation: Simulation, source: Source, names: tuple[str, ...] | None) -> Tables:
    """`names` are those of the true positions, where they are not the data's own coordinates."""
    data, truth = simulation.data, simulation.truth
    position = source.to_input(truth.position) if names is None else truth.position
    true = _frame(source, truth.time, position, names or source.coord_names)
    seen = _frame(source, data.time, source.to_input(data.value + data.origin), source.coord_names)
    seen = seen.assign(**_categories(data, source), target=simulation.associations)
    where = true.iloc[:, 1:].set_index(truth.detection)[truth.detection >= 0]
    # Sensors that look at once would each list the same truth.
    true = true.assign(target=truth.target).drop_duplicates()
    return seen.join(where.add_prefix("true_")), true


def _frame(source: Source, time: Any, values: Any, names: tuple[str, ...]) -> pd.DataFrame:
    frame = pd.DataFrame(values, columns=list(names))
    frame.insert(0, "time", source.time_to_input(time), allow_duplicates=True)
    return frame


def _categories(data: Detections, source: Source) -> dict[str, np.ndarray]:
    columns = {}
    if data.sensor is not None:
        columns[source.roles["sensor"][0]] = np.array(source.sensor_names)[data.sensor]
    if data.marks is not None:
        for codes, (name, levels) in zip(data.marks.T, source.mark_levels.items(), strict=True):
            columns[name] = np.array(levels)[codes]
    return columns
