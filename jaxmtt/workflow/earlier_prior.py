"""Resuming a count that was begun before `calibrate` and `published_range` were open-ended."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

from jaxmtt.errors import InputError, JaxmttWarning
from jaxmtt.inference.job import Job
from jaxmtt.inference.run import Run
from jaxmtt.layout.compiling import KEEPER
from jaxmtt.models.model import Params, Parts
from jaxmtt.models.structure import ask
from jaxmtt.workflow.folder import Folder


def restore(folder: Folder, job: Job, asked: Mapping[str, Any]) -> tuple[Job, Run | None]:
    """`Folder.restore`, with the job that goes on: under the paper's cap, if the run had that."""
    model = job.model
    try:
        return job, folder.restore(job, asked)
    except InputError:
        if not ask(model, lambda parts: getattr(parts.association, "open_ended", False)):
            raise

    def build(params: Params) -> Parts:
        parts: Any = model.build(params)
        return parts._replace(association=dataclasses.replace(parts.association, open_ended=False))

    KEEPER.set(None)  # What a command keeps is filed under its config, and this is another model.
    capped = dataclasses.replace(model, build=build)
    job = Job(job.sampler, capped, job.data, job.num_draws, job.start)
    run = folder.restore(job, asked)
    remark = "This run was begun without open_ended, and goes on under its first prior."
    warnings.warn(remark, JaxmttWarning, stacklevel=3)
    return job, run
