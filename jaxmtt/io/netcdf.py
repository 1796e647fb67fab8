"""Draws as `posterior.nc`, in the layout that ArviZ and xarray read."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmtt.analysis.results import Results
from jaxmtt.analysis.summary import FORMAT_VERSION, base_name


def netcdf_bytes(results: Results) -> bytes:
    """A file with the groups `posterior`, `sample_stats` and `prior`."""
    import h5netcdf  # Only saving needs it.

    estimates = results.record["estimates"]
    units = {base_name(name): estimate["unit"] for name, estimate in estimates.items()}
    group_names = [estimate["group"] for estimate in estimates.values() if "group" in estimate]
    prior = {name: np.asarray(x)[None] for name, x in results.prior.items()}
    parts = {"posterior": results.posterior, "sample_stats": results.sample_stats, "prior": prior}
    # HDF5 cannot recover from a full disk, so it writes to memory.
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        for name, draws in parts.items():
            if draws:
                part = file.create_group(name)
                part.attrs["format_version"] = FORMAT_VERSION
                part.attrs["inference_library"] = "jaxmtt"
                part.attrs["inference_library_version"] = results.record["versions"]["jaxmtt"]
                _write_coordinates(part, draws, group_names)
                _write_variables(part, draws, units)
    return buffer.getvalue()


def _write_coordinates(part: Any, draws: Mapping[str, np.ndarray], group_names: list[str]) -> None:
    import h5py

    part.dimensions = sizes = {
        dim: size
        for name, x in draws.items()
        for dim, size in zip(_dims(name, x), np.shape(x), strict=True)
    }
    for dim, size in sizes.items():
        if dim == "group" and size == len(group_names):
            part.create_variable(dim, (dim,), h5py.string_dtype())[:] = group_names
        else:
            part.create_variable(dim, (dim,), data=np.arange(size))


def _write_variables(part: Any, draws: Mapping[str, np.ndarray], units: Mapping[str, str]) -> None:
    for name, x in draws.items():
        values = np.asarray(x)
        is_flag = values.dtype == bool
        stored = values.astype(np.int8) if is_flag else values
        variable = part.create_variable(name, _dims(name, values), data=stored)
        if is_flag:  # netCDF has no booleans, and this is xarray's mark for them.
            variable.attrs["dtype"] = "bool"
        if units.get(name):  # Not "units", which makes xarray read "days" as a time span.
            variable.attrs["unit"] = units[name]


def _dims(name: str, draws: np.ndarray) -> tuple[str, ...]:
    if name == "num_targets_by_group":
        return ("chain", "draw", "group")
    return ("chain", "draw", *(f"{name}_dim_{axis}" for axis in range(np.ndim(draws) - 2)))
