"""A run's folder: what may be written there, checkpoints, and resuming."""

from __future__ import annotations

import dataclasses
import hashlib
import time
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.inference import chains
from jaxmtt.inference.devices import agree, is_leader
from jaxmtt.inference.job import Job
from jaxmtt.inference.run import Run
from jaxmtt.io.atomic import PathLike, write_files
from jaxmtt.io.checkpoint import holds_checkpoint, load_checkpoint, save_checkpoint
from jaxmtt.io.runs import clear_run, holds_run
from jaxmtt.models.detections import Detections
from jaxmtt.workflow.fit import Fit

_SECONDS_BETWEEN_CHECKPOINTS = 2.0
_MOST_TIME_SAVING = 0.02
_DIGESTED = (
    "time",
    "value",
    "scan",
    "num_scans",
    "observed",
    "noise_std",
    "sensor",
    "identity",
    "marks",
    "group",
    "valid",
    "clutter",
)


class Folder:
    """Does nothing when `path` is `None`. Of several hosts, all read it and the first writes it.

    Attributes:
        data: those given, or as the run that is to be continued read them.
    """

    def __init__(
        self, path: PathLike | None, data: Detections, seed: Any, *, resume: bool, overwrite: bool
    ) -> None:
        if resume and (path is None or overwrite):
            raise InputError(
                "resuming needs the run's folder, and cannot be combined with overwriting"
            )
        self.path, self.seed, self.data, self._digest = path, seed, data, _digest(data)
        self._due, self._saved = 0.0, 0
        self._stored: tuple[dict[str, np.ndarray], dict[str, Any]] | None = None
        self._occupied = occupied = path is not None and agree(
            holds_run(path) or holds_checkpoint(path)
        )
        if occupied and not (resume or overwrite):
            raise InputError(
                f"{path} already holds a run; resume it (--resume), replace it (--overwrite), "
                "or choose another folder"
            )
        # An old run is removed only once the new one has draws to put in its place.
        self._must_clear = occupied and overwrite
        if path is not None and resume and occupied:
            self._stored = load_checkpoint(path)
            if _digest(earlier := _as_first_read(data)) == self._stored[1]["data_digest"]:
                self.data, self._digest = earlier, _digest(earlier)

    @property
    def sampler(self) -> str | None:
        """The name of the sampler whose run is to be continued, if there is one."""
        return None if self._stored is None else self._stored[1]["settings"]["sampler"]

    def prepare(self) -> None:
        """Find out now whether a new run can be written here."""
        if self.path is not None and not self._occupied and is_leader():
            clear_run(self.path)
            write_files(self.path, {})

    def restore(self, job: Job, asked: Mapping[str, Any]) -> Run | None:
        """The run to continue, if there is one. Settings in `asked` must be `None` or its own."""
        if self._stored is None:
            return None
        (arrays, meta), self._stored = self._stored, None
        refusal = f"cannot resume {self.path}: {{}}; start a new run in another folder"
        if meta["data_digest"] != self._digest:
            raise InputError(refusal.format("the data have changed, or how they are read"))
        for name, value in {**asked, "sampler": job.sampler.name}.items():
            stored = meta["settings"][name]
            unused = name == "num_slots" or (name == "num_particles" and stored == 1)
            if value not in (None, stored) and not unused:
                raise InputError(refusal.format(f"it has {name} = {stored}, not {value}"))
        run = chains.restore(job, arrays, meta) if meta["cut"] == sorted(job.model.cut) else None
        if run is None:
            raise InputError(refusal.format("the model, its priors or the precision have changed"))
        self.seed = meta["seed"]
        return run

    def checkpoint(self, run: Run, cut: tuple[str, ...], when_due: bool = False) -> None:
        began = time.monotonic()
        if self.path is None or not is_leader() or run.num_done == self._saved:
            return
        if when_due and began < self._due:
            return
        if self._must_clear:
            clear_run(self.path)
            self._must_clear = False
        arrays, meta = run.flatten()
        meta |= {"data_digest": self._digest, "seed": self.seed, "cut": sorted(cut)}
        save_checkpoint(self.path, arrays, meta)
        cost = time.monotonic() - began
        self._due = began + max(_SECONDS_BETWEEN_CHECKPOINTS, cost / _MOST_TIME_SAVING)
        self._saved = run.num_done

    def finish(self, fit: Fit) -> None:
        if self.path is not None and is_leader():
            fit.save(self.path, overwrite=True)


def _as_first_read(data: Detections) -> Detections:
    """`data` without the empty scans that its frame numbers imply, as release 0.1.0 read it."""
    source = data.source
    if not getattr(source, "has_implied_scans", False):
        return data
    seen = Detections.from_arrays(data.time, data.time, sensor=data.sensor, group=data.group)
    source = dataclasses.replace(source, scan_interval=None, scan_times=np.unique(data.time))
    return data.replace(scan=seen.scan, num_scans=seen.num_scans, source=source)


def _digest(data: Detections) -> str:
    digest = hashlib.sha256()
    for name in _DIGESTED:
        if (values := getattr(data, name)) is not None:
            values = np.asarray(jax.device_get(values), "<f8")
            # Projections may differ in their last bits from one machine to the next.
            exact = values if name != "value" else values.astype("<f4")
            digest.update(name.encode() + exact.tobytes())
    return digest.hexdigest()
