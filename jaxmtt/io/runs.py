"""A finished run as a folder: files for people and other tools, and one that loads back whole."""

from __future__ import annotations

import dataclasses
import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxmtt.analysis.results import Results, Tracks
from jaxmtt.analysis.summary import FORMAT_VERSION, base_name
from jaxmtt.errors import InputError
from jaxmtt.io.archive import check_version, pack, unpack
from jaxmtt.io.atomic import PathLike, remove_partial, write_files
from jaxmtt.io.checkpoint import clear_checkpoints
from jaxmtt.io.export import detections_table, mot_text, to_csv_text, tracks_table
from jaxmtt.io.source import Source, source_of
from jaxmtt.models.detections import Detections

REPORT = "report.html"
_ARCHIVE = "run.npz"
_SUMMARY = "summary.json"
# The archive is written first and removed last, so it marks every folder that is ours.
_FILES = (REPORT, _SUMMARY, "tracks.txt", "tracks.csv", "detections.csv", "posterior.nc", _ARCHIVE)
_DRAWS = ("posterior", "sample_stats", "prior")
_ARRAYS = ("associations", "association_draws", "track", "track_probability")


def save_run(results: Results, directory: PathLike, overwrite: bool = False) -> None:
    """Write every file of a run but the report. Checkpoints in the folder are left as they are."""
    folder = Path(directory)
    if holds_run(folder) and not overwrite:
        raise InputError(
            f"{folder} already holds a run; choose another folder, or replace it with "
            "overwrite=True (--overwrite on the command line)"
        )
    _refuse_foreign_files(folder)
    contents: dict[str, bytes | str] = {
        _ARCHIVE: _archive(results),
        "detections.csv": to_csv_text(detections_table(results)),
        "tracks.csv": to_csv_text(tracks_table(results)),
    }
    if results.posterior:  # The online filter draws nothing.
        contents["posterior.nc"] = _netcdf(results)
    if source_of(results.data).is_boxes:
        contents["tracks.txt"] = mot_text(results)
    contents[_SUMMARY] = json.dumps(results.record, indent=2, allow_nan=False) + "\n"
    write_files(folder, contents)
    for stale in set(_FILES) - set(contents):
        (folder / stale).unlink(missing_ok=True)


def load_run(directory: PathLike) -> Results:
    """The results that `save_run` stored, with the data and the table behind them."""
    folder = Path(directory)
    if (version := _summary_version(folder)) is not None:
        check_version(folder / _SUMMARY, version, FORMAT_VERSION)
    if not (folder / _ARCHIVE).is_file():
        raise InputError(
            f"{folder} holds no finished run (there is no {_ARCHIVE}); "
            "give the folder that `jaxmtt fit --out` wrote"
        )
    arrays, meta = unpack(folder / _ARCHIVE, FORMAT_VERSION)

    def part(prefix: str) -> Any:
        keys = (key for key in arrays if key.startswith(f"{prefix}/"))
        return {key.partition("/")[2]: arrays[key] for key in keys}

    source = None if meta["source"] is None else Source.from_json(meta["source"])
    names = None if meta["track_names"] is None else tuple(meta["track_names"])
    return Results(
        data=Detections(**part("data"), num_groups=meta["num_groups"], source=source),
        tracks=Tracks(**part("tracks"), names=names),
        record=meta["record"],
        **{name: part(name) for name in _DRAWS},
        **part("results"),
    )


def holds_run(directory: PathLike) -> bool:
    """Whether the folder has the results of a run. Checkpoints alone do not count."""
    folder = Path(directory)
    return (folder / _ARCHIVE).is_file() or _summary_version(folder) is not None


def clear_run(directory: PathLike) -> None:
    """Remove a run's results and checkpoints, and no other file.

    Calling this before sampling also finds out early whether `save_run` would refuse the folder.
    """
    folder = Path(directory)
    _refuse_foreign_files(folder)
    try:
        clear_checkpoints(folder)
        for name in _FILES:
            (folder / name).unlink(missing_ok=True)
            remove_partial(folder, name)
    except OSError as error:
        raise InputError(
            f"cannot clear {folder}: {error.strerror}; choose another folder"
        ) from error


def _refuse_foreign_files(folder: Path) -> None:
    """A `detections.csv` beside no run is somebody's own, and may well be the input."""
    taken = [name for name in _FILES if (folder / name).exists()]
    if taken and not holds_run(folder):
        raise InputError(
            f"{folder / taken[0]} is not part of a stored run and would be overwritten; "
            "move it, or choose another folder"
        )


def _summary_version(folder: Path) -> Any:
    try:
        record = json.loads((folder / _SUMMARY).read_bytes())
        return record["format_version"] if "jaxmtt" in record["versions"] else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _archive(results: Results) -> bytes:
    data, tracks = results.data, results.tracks._asdict()
    fields = {field.name: getattr(data, field.name) for field in dataclasses.fields(data)}
    source = fields.pop("source")
    meta = {
        "record": results.record,
        "num_groups": fields.pop("num_groups"),
        "source": None if source is None else source.to_json(),
        "track_names": tracks.pop("names"),
    }
    parts = {
        "data": fields,
        "tracks": tracks,
        "results": {name: getattr(results, name) for name in _ARRAYS},
        **{name: getattr(results, name) for name in _DRAWS},
    }
    arrays = {
        f"{prefix}/{name}": array
        for prefix, part in parts.items()
        for name, array in part.items()
        if array is not None
    }
    return pack(arrays, meta, FORMAT_VERSION)


def _netcdf(results: Results) -> bytes:
    # Imported here because only saving needs it, and it is slow to load.
    import xarray as xr

    attrs = {
        "format_version": FORMAT_VERSION,
        "inference_library": "jaxmtt",
        "inference_library_version": results.record["versions"]["jaxmtt"],
    }
    estimates = results.record["estimates"]
    units = {base_name(name): estimate["unit"] for name, estimate in estimates.items()}
    groups = [estimate["group"] for estimate in estimates.values() if "group" in estimate]

    def dataset(draws: Mapping[str, np.ndarray]) -> xr.Dataset:
        # The attribute is not "units", which makes xarray read "days" as a time span.
        variables = {
            name: (_dims(name, x), np.asarray(x), {"unit": units[name]} if units.get(name) else {})
            for name, x in draws.items()
        }
        found = xr.Dataset(variables, attrs=attrs)
        coords: dict[Any, Any] = {dim: np.arange(size) for dim, size in found.sizes.items()}
        if "group" in coords and len(groups) == len(coords["group"]):
            coords["group"] = groups
        return found.assign_coords(coords)

    draws = {name: getattr(results, name) for name in _DRAWS}
    draws["prior"] = {name: np.asarray(x)[None] for name, x in results.prior.items()}
    tree = xr.DataTree.from_dict({name: dataset(found) for name, found in draws.items() if found})
    # HDF5 cannot recover from a full disk, so it writes to memory.
    buffer = io.BytesIO()
    tree.to_netcdf(buffer, engine="h5netcdf")
    return buffer.getvalue()


def _dims(name: str, draws: np.ndarray) -> tuple[str, ...]:
    if name == "num_targets_by_group":
        return ("chain", "draw", "group")
    return ("chain", "draw", *(f"{name}_dim_{axis}" for axis in range(np.ndim(draws) - 2)))
