"""What `jaxmtt.sample` asks of a sampler.

A run goes: `obstacle`, `defaults`, `start`; then rounds of `before_round`, the compiled `kernel`
and `after_round`, with `is_done` now and then; and last `estimate`. Methods that take a `Job` run
on the host with NumPy arrays. Those that take a model and data are traced, for one chain.
"""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmtt.analysis.diagnostics import MIN_ESS, is_converged
from jaxmtt.analysis.partitions import representative
from jaxmtt.analysis.results import Tracks
from jaxmtt.errors import InputError
from jaxmtt.inference import effort
from jaxmtt.inference.job import Job
from jaxmtt.inference.run import Round, Run
from jaxmtt.inference.settings import CUT_THIN, Settings
from jaxmtt.inference.start import Start
from jaxmtt.inference.verdict import GROWTH, association_doubts, diagnose_run
from jaxmtt.mcmc.space import Space, as_position
from jaxmtt.models.checks import Draws
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model
from jaxmtt.rbmcda.joint import log_joint
from jaxmtt.rbmcda.partition import counts
from jaxmtt.rbmcda.path import Path

if TYPE_CHECKING:
    from jaxmtt.mcmc.random_walk import ParameterStep

_WORDS_PER_DETECTION = 256


class Estimate(NamedTuple):
    """A sampler's answer. Fields that `jaxmtt.Fit` also has mean the same here.

    Attributes:
        tracks: `None` has them smoothed along `track`, at the posterior medians.
        associations, latents: draws to store in place of the run's own.
        summary: further keys of `summary.json`.
        notes, warnings: added to the summary's.
        least_errors: floors for quantities' `mcse_mean`, for error that the draws cannot show.
    """

    track: np.ndarray
    track_probability: np.ndarray
    tracks: Tracks | None = None
    previous: np.ndarray | None = None
    link_probability: np.ndarray | None = None
    track_columns: dict[str, np.ndarray] | None = None
    associations: np.ndarray | None = None
    latents: Mapping[str, np.ndarray] | None = None
    summary: Mapping[str, Any] = {}
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    least_errors: Mapping[str, float] = {}


class Sampler(abc.ABC):
    """A kernel, with all that `jaxmtt.sample` needs to run it. Only `kernel` must be written.

    The kernel's state is a NamedTuple of arrays, with the free parameters in `position`.

    Attributes:
        name: recorded in the summary, and compared on resuming.
        title: what messages call it, if not its name.
        max_stored_labels: stored draws of the associations are thinned to at most this many
            labels over all chains, or to four draws a chain if that is more.
        num_prior_draws: for the report's plots. With 0, none is made unless a model's checks
            need them.
        reports_logdensity: whether the "lp" of `statistics` equals `logdensity`, which then is
            compiled only to resume.
        rounding: how far those two may differ by rounding, for each detection.
        needs_convergence: if false, unconverged parameters get a note and no warning.
    """

    name: str = "custom"
    title: str | None = None
    max_stored_labels: float = 2e7
    num_prior_draws: int = 4000
    reports_logdensity: bool = False
    rounding: float = 0.0
    needs_convergence: bool = True
    # `(job, run) -> run`, to change what a resumed run samples. Its result replaces the old.
    _amend: Any = None

    def obstacle(self, model: Model, data: Detections) -> str | None:
        """Why the sampler is not valid for `model` and `data`, or `None` if it is."""
        return None

    def prepared(self, model: Model, data: Detections) -> Model:
        """The model to sample, with any parts that `model` asks the sampler to add."""
        return model

    def with_parameter_step(self, parameter_step: ParameterStep) -> Sampler:
        """The sampler with `parameter_step` in place of its own update of the parameters."""
        raise InputError(f"the {self.name} sampler takes no parameter_step; it has its own")

    def defaults(self, job: Job) -> dict[str, Any]:
        """Fields of `Settings` for `job`, used where the user gives none.

        Here `num_warmup` counts steps. A sampler with particles or slots adds those keys.
        """
        thin = CUT_THIN if job.model.cut else 1
        return {"num_chains": 8, "num_warmup": 1000, "thin": thin, "round_length": 20}

    def memory(self, job: Job, settings: Settings) -> tuple[float, str]:
        """How many numbers one chain works on at once, and advice for when they do not fit."""
        return _WORDS_PER_DETECTION * len(job.data), "fit fewer detections at once"

    def compiles_lightly(self, job: Job, settings: Settings) -> bool:
        """Whether the kernel runs too briefly to repay the compiler's full effort."""
        return effort.is_light(settings, len(job.data))

    def compiles_in_stages(self, job: Job) -> bool:
        """Whether the cores of a CPU compile the large loops of a step side by side."""
        return effort.is_staged(self.name)

    def start(self, job: Job, settings: Settings, keys: np.ndarray) -> tuple[Settings, Any, Any]:
        """Start every chain, honouring `job.start`. By default the kernel's `init` does it.

        Args:
            job, settings: those of the run.
            keys: `[chain, ...]` key data, which `jax.random.wrap_key_data` turns into keys.

        Returns:
            The settings, changed or not; the states, with a leading axis over chains; and a pytree
            of arrays that all chains share, or `None`.
        """
        return settings, job.map(self._init, settings, keys, job.start), None

    def template(self, job: Job, settings: Settings, keys: np.ndarray) -> tuple[Any, Any]:
        """States and shared arrays as from `start`, whose structure a checkpoint is read into.

        Only types and numbers of axes count, and the parameters' shapes. By default this runs
        `start`, so override it where that is slow.
        """
        return self.start(job, settings, keys)[1:]

    @abc.abstractmethod
    def kernel(self, model: Model, data: Detections, settings: Settings, shared: Any) -> Any:
        """A BlackJAX kernel: `step(rng_key, state)` gives the next state and an info.

        `data` and `shared` are traced. The default `start` calls `init(position, rng_key)`, with
        the keywords `associations` and `latents` if the user gave those.
        """

    def path(self, state: Any, shared: Any) -> Path:
        """The associations of `state`, each track labelled by its first row, and its latents."""
        return Path(state.associations).with_latents(**getattr(state, "latents", {}))

    def statistics(self, info: Any) -> dict[str, Array]:
        """One step's scalars for `Fit.sample_stats`. "lp" is required.

        Of the steps in a thinned draw, "lp" keeps the last and the others their mean.
        """
        others = [name for name in ("acceptance_rate", "overflow") if hasattr(info, name)]
        return {"lp": info.logdensity} | {name: getattr(info, name) for name in others}

    def quantities(
        self, rng_key: Array, model: Model, data: Detections, state: Any, path: Path
    ) -> dict[str, Array]:
        """One draw's values for `Fit.posterior`, beside the parameters. These get diagnostics.

        "num_targets" is required. `path` is that of `state`.
        """
        prior = model.parts(state.position).association
        num_targets, num_assigned = counts(path.associations, data)
        values = {"num_targets": jnp.sum(num_targets)}
        if (total := prior.draw_total(rng_key, data, num_targets, num_assigned)) is not None:
            values["num_targets_total"] = jnp.sum(total)
        if prior.has_clutter:
            values["num_clutter"] = jnp.sum(data.is_valid) - jnp.sum(num_assigned)
        if data.num_groups > 1:
            values["num_targets_by_group"] = num_targets
        return values

    def logdensity(self, model: Model, data: Detections, state: Any, shared: Any) -> Array:
        """The log posterior density of `state`, by which a resumed run recognises its model."""
        path, space = self.path(state, shared), Space(model, state.position)
        seen = data.replace(latents=path.latents or None)
        joint = log_joint(model, state.position, seen, path.associations)
        return space.log_prior(space.point) + joint

    def before_round(self, job: Job, run: Run) -> Run:
        """The run from which to draw the next round, with other settings, states or shared arrays.

        The pytrees must keep their structure; other shapes compile anew. Once `run.num_done`
        reaches `num_warmup`, a change that depends on the states biases the draws.
        """
        return run

    def after_round(self, job: Job, run: Run, drawn: Round) -> Run | None:
        """`None` to accept the round `drawn` from `run`, or a run from which to draw it again."""
        return None

    def min_draws(self, job: Job, settings: Settings) -> float:
        """The draws that each chain needs, after warm-up, before `is_done` is first asked."""
        return max(MIN_ESS / settings.num_chains, 20)

    def is_done(self, job: Job, run: Run) -> tuple[bool, str]:
        """Whether an open-ended run can stop, and a few words for the progress display.

        It is asked each time the run has grown by a fifth. One look in many passes by luck, so the
        diagnostics must also have passed at the length before.
        """
        diagnostics = diagnose_run(run, window := run.window(None))
        worst = np.nanmax([1.0, *(row["r_hat"] for row in diagnostics.values())])
        warmup = run.settings.num_warmup
        before = dataclasses.replace(run, num_done=warmup + int((run.num_done - warmup) / GROWTH))
        is_done = (
            is_converged(diagnostics)
            and is_converged(diagnose_run(run, before.window(None)))
            and not self.disagreements(job, run, window)
        )
        return is_done, f"R-hat {worst:.3f}"

    def disagreements(self, job: Job, run: Run, window: slice) -> list[str]:
        """Warnings that the chains differ in what R-hat does not see. Any forbids "converged"."""
        return association_doubts(run.stored(window).associations, run.settings.num_superchains)

    def estimate(self, job: Job, run: Run, draws: Draws) -> Estimate:
        """The point estimate of the associations, from the `draws` of `run` that are reported."""
        return Estimate(*representative(draws.associations))

    def _padded(self, job: Job, run: Run) -> tuple[Job, Run]:
        """Both as programs get them: with rows appended, and settings that programs never read
        reset, so that other runs share those programs. Their outputs are cut back to size."""
        return job, run

    def _init(
        self, model: Model, data: Detections, settings: Settings, key_data: Array, start: Start
    ) -> Any:
        prior_key, init_key = jax.random.split(jax.random.wrap_key_data(key_data))
        position = as_position(model, {**model.draw_prior(prior_key), **start.position})
        given = {"associations": start.associations, "latents": start.latents or None}
        given = {name: value for name, value in given.items() if value is not None}
        return self.kernel(model, data, settings, None).init(position, init_key, **given)
