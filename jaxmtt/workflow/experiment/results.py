"""What an experiment returns, prints and writes."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxmtt.errors import InputError
from jaxmtt.io.archive import check_version
from jaxmtt.io.atomic import write_files
from jaxmtt.io.runs import REPORT, holds_run
from jaxmtt.workflow.experiment.movies import MANIFEST, OUTPUTS

if TYPE_CHECKING:
    import pandas as pd

_VERSION = 1


class Experiment(list[Any]):
    """What `jaxmtt.link` gives for several tables: a list of their results, in order.

    A table that could not be linked has `None`.

    Attributes:
        movies: the table of `movies.csv`, with a row for each movie and quantity.
        conditions: that of `conditions.csv`: each condition's median and 90% interval.
        differences: that of `differences.csv`: each condition less each earlier one.
        failures: for each file that could not be linked, the reason.
        warnings: reasons to doubt the comparison.
    """

    movies: pd.DataFrame
    conditions: pd.DataFrame
    differences: pd.DataFrame
    failures: dict[str, str]
    warnings: list[str]


def claim(out: Path, has_conditions: bool) -> None:
    """Refuse a folder in which the index or its tables would replace anything else."""
    if holds_run(out):
        raise InputError(f"{out} holds the run of a single table; choose another folder")
    wanted, ours = OUTPUTS if has_conditions else OUTPUTS[:2], _written(out)
    for name in wanted:
        if name not in ours and os.path.lexists(out / name):
            raise InputError(
                f"{out / name} is not from an earlier experiment and would be overwritten; "
                "move it, or choose another folder"
            )
    write_files(out, {MANIFEST: _manifest([*ours, *wanted])})


def write_results(
    out: Path, movies: Sequence[Mapping[str, Any]], comparison: Any, doubts: list[str]
) -> Experiment:
    """Write the index and the tables. Each of `movies` is a row, without its figures."""
    import pandas as pd

    from jaxmtt.io.csv_text import to_csv_text
    from jaxmtt.report.index import render_index

    listing = pd.DataFrame(movies).assign(message=[" ".join(x["message"]) for x in movies])
    has_run = listing.movie.isin(comparison.estimates.movie)
    listing["report"] = (listing.movie + f"/{REPORT}").where(has_run, "")
    figures = comparison.estimates.astype({"movie": listing.movie.dtype})
    table = listing.merge(figures, on="movie", how="left")
    last = ["report", "message"]
    result = Experiment()
    result.movies = table[[*table.columns.drop(last), *last]]
    result.conditions, result.differences = comparison.conditions, comparison.differences
    result.failures = {x["file"]: x["message"][0] for x in movies if x["status"] == "failed"}
    result.warnings = doubts
    tables = [result.movies, result.conditions, result.differences]
    tables = tables if any(movie["condition"] for movie in movies) else tables[:1]
    texts = [render_index(movies, comparison, doubts), *map(to_csv_text, tables)]
    contents = dict(zip(OUTPUTS, texts, strict=False))
    for stale in set(_written(out)) - set(contents):
        (out / stale).unlink(missing_ok=True)
    write_files(out, contents | {MANIFEST: _manifest(list(contents), warnings=doubts)})
    return result


def _manifest(files: list[str], **more: Any) -> str:
    contents = {"format_version": _VERSION, "files": list(dict.fromkeys(files)), **more}
    return json.dumps(contents, indent=2) + "\n"


def _written(out: Path) -> list[str]:
    """The files of the folder that an experiment wrote."""
    if not (path := out / MANIFEST).exists():
        return []
    try:
        manifest = json.loads(path.read_bytes())
        version, files = manifest["format_version"], list(manifest["files"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or not jaxmtt's; choose another folder") from None
    check_version(path, version, _VERSION)
    return [name for name in files if name in OUTPUTS]
