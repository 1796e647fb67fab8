"""`jaxmtt inspect`: how a file is understood, without fitting."""

from __future__ import annotations

import json
import sys
import warnings
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from jaxmtt.cli.options import config_option
from jaxmtt.cli.table_options import table_options
from jaxmtt.errors import JaxmttWarning
from jaxmtt.io.tables import read_detections
from jaxmtt.models.detections import Detections

if TYPE_CHECKING:
    from jaxmtt.io.config import Config

_PREVIEW_ROWS = 5


@click.command()
@click.argument("data", type=click.Path())
@config_option("Its [data] table is used, and its model is checked against the data.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every row left out.")
@table_options
def inspect(data: str, config: Config | None, as_json: bool, table: dict[str, Any]) -> None:
    """Show how DATA is understood, without fitting."""
    table = table if config is None else config.table_options(**table)
    with warnings.catch_warnings(action="ignore", category=JaxmttWarning):
        detections = read_detections(data, **({"bad_rows": "drop"} | table))
    if config is not None:
        config.build_model(detections)
    summary = _describe(detections)
    if "bad" in summary["rows"] and "bad_rows" not in table:
        summary["notes"].append("Other commands stop at bad rows unless given --bad-rows drop.")
    click.echo(json.dumps(summary, indent=2) if as_json else _as_text(summary))


def _describe(data: Detections) -> dict[str, Any]:
    source = data.source
    values = data.value + data.origin
    values = values if data.observed is None else np.where(data.observed, values, np.nan)
    values = np.ma.masked_invalid(np.round(source.to_input(values), 8))
    times = source.time_to_input(
        np.concatenate([data.time[:_PREVIEW_ROWS], [data.time.min(), data.time.max()]])
    )
    if source.is_calendar:
        times = np.array([str(time).removesuffix(".000").replace("T", " ") for time in times])
    *first, earliest, latest = times.tolist()
    lines = {
        status: source.lines[source.status == status].tolist()
        for status in sorted(set(source.status))
    }
    ranges = zip(values.min(axis=0).tolist(), values.max(axis=0).tolist(), strict=True)
    return {
        "file": source.name,
        "num_rows": len(source.lines),
        "num_detections": len(data),
        "num_scans": len(source.scan_times),
        "rows": {status: len(numbers) for status, numbers in lines.items()},
        "columns": source.roles,
        "time_range": [earliest, latest],
        "coord_ranges": dict(zip(source.coord_names, ranges, strict=True)),
        "length_unit": source.length_unit,
        "time_unit": source.time_unit,
        "resolution": source.resolution,
        "groups": source.group_names,
        "sensors": source.sensor_names,
        "num_identities": len(source.identity_names),
        "marks": source.mark_levels,
        "first_detections": [
            [t, *row] for t, row in zip(first, values[:_PREVIEW_ROWS].tolist(), strict=True)
        ],
        "notes": list(source.notes),
        "lines": {status: numbers for status, numbers in lines.items() if status != "used"},
    }


def _as_text(summary: dict[str, Any]) -> str:
    unknown = "as in the file"
    facts = [
        ("Rows", ", ".join(f"{number:,} {status}" for status, number in summary["rows"].items())),
        ("Scans", f"{summary['num_scans']:,}"),
        *((f"Columns for {role}", ", ".join(names)) for role, names in summary["columns"].items()),
        ("Time", "{} to {}".format(*summary["time_range"])),
        *((name, f"{low} to {high}") for name, (low, high) in summary["coord_ranges"].items()),
        ("Unit of length", summary["length_unit"] or unknown),
        ("Unit of time", summary["time_unit"] or unknown),
        ("Groups", ", ".join(summary["groups"])),
        ("Sensors", ", ".join(summary["sensors"])),
        ("Known identities", summary["num_identities"]),
        *((f"Mark {name}", ", ".join(levels)) for name, levels in summary["marks"].items()),
    ]
    lines = [f"{summary['file']}: {summary['num_detections']:,} detections"]
    lines += [f"  {name:<21} {value}" for name, value in facts if value]
    lines += [
        "First detections:",
        *("  " + "  ".join(map(str, row)) for row in summary["first_detections"]),
    ]
    if summary["notes"]:
        lines += ["Notes:", *(f"  - {note}" for note in summary["notes"])]
    encoding = sys.stdout.encoding or "utf-8"  # A Windows pipe cannot take every column name.
    return "\n".join(lines).encode(encoding, "backslashreplace").decode(encoding)
