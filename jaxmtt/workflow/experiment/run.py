"""An experiment from start to end: find the movies, link what is missing, and compare them."""

from __future__ import annotations

import contextlib
import os
import tempfile
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent import futures
from pathlib import Path
from typing import Any, NamedTuple

import jax

from jaxmtt.compiling import store
from jaxmtt.errors import InputError, JaxmttWarning
from jaxmtt.io.atomic import PathLike, write_file
from jaxmtt.io.config import Config
from jaxmtt.io.config.problems import validate
from jaxmtt.io.config.schema import SamplerOptions
from jaxmtt.io.lock import locked
from jaxmtt.workflow.experiment.conditions import conditions_of, listed
from jaxmtt.workflow.experiment.executors import executor_for
from jaxmtt.workflow.experiment.movies import Movie, find_movies, identity, is_many, printable
from jaxmtt.workflow.experiment.results import Experiment, claim, write_results
from jaxmtt.workflow.experiment.stamps import stamped_files
from jaxmtt.workflow.experiment.task import (
    Outcome,
    Task,
    failure,
    read_summary,
    run_task,
    warnings_by_task,
)
from jaxmtt.workflow.fit import Fit, load
from jaxmtt.workflow.learned import learned_from
from jaxmtt.workflow.progress import Progress

EXPERIMENT_KEYS = "conditions", "scheduler", "executor"
# The fewest that can judge the links. The movies fill the cores, and every machine draws alike.
_CHAINS = 2
_TOKEN = ".running-"
_SECONDS_TO_STOP = 60
_LEFT_OUT = "These folders are from other files, and are left out"
_UNSETTLED = (
    "The links of these movies are not stable, or their figures have not converged. They are used "
    "all the same, and --resume samples them for longer"
)
_HELD = (
    "Held parameters cannot differ between conditions, and what depends on them differs too "
    "little. Leave out --hold to compare those."
)
_STOPPED, _CANCELLED = Outcome("stopped"), Outcome("failed", "the executor cancelled it")


class Finished(NamedTuple):
    """The result, which holds no runs yet, each movie's outcome, and the quantities to show."""

    result: Experiment
    movies: list[Movie]
    outcomes: list[Outcome]
    main: list[str]


def is_experiment(tables: Any, config: Config, options: Mapping[str, Any]) -> bool:
    """Whether there are several tables, or one that is to be treated like them."""
    asked = [options.get(name) for name in EXPERIMENT_KEYS]
    asked += [config.experiment.conditions, config.experiment.scheduler]
    return is_many(tables) or any(x is not None for x in asked)


def link_many(
    link: Callable[..., Fit], tables: Any, present: Callable[[Any, Fit], Any], **options: Any
) -> Any:
    """`link_experiment` for Python, with `present(table, fit)` of each movie. It needs no `out`."""
    with contextlib.ExitStack() as stack:
        if (out := options.pop("out", None)) is None:
            out = stack.enter_context(tempfile.TemporaryDirectory(prefix="jaxmtt-"))
        result, movies, outcomes, _ = link_experiment(link, tables, out=out, **options)
        if len(result.failures) == len(movies):
            raise InputError(f"no table could be linked; {movies[0].file}: {outcomes[0].error}")
        for movie, outcome in zip(movies, outcomes, strict=True):
            fit = None if outcome.error else load(Path(out, movie.name))
            result.append(None if fit is None else present(movie.table, fit))
            for doubt in [f"Not linked: {outcome.error}"] if fit is None else fit.warnings:
                warnings.warn(f"{movie.file}: {doubt}", JaxmttWarning, stacklevel=4)
    for doubt in result.warnings:
        warnings.warn(doubt, JaxmttWarning, stacklevel=4)
    return result if is_many(tables) else result[0]


def link_experiment(
    link: Callable[..., Fit],
    tables: Any,
    *,
    config: Config,
    out: PathLike,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    **options: Any,
) -> Finished:
    """Run `link` on each table that needs it. The keywords are those of `jaxmtt.link`.

    After Ctrl-C, the index is written for what is finished, and the interrupt is raised again.
    """
    if resume and overwrite:
        raise InputError("resuming cannot be combined with overwriting")
    options = {name: value for name, value in options.items() if value is not None}
    if options.get("corrections", config.sampler.corrections) is not None:
        raise InputError(
            "corrections belong to one movie; give its file alone, its own folder as --out, "
            "the flags of its model, and --resume --corrections"
        )
    if {"scheduler", "executor"} <= options.keys():
        raise InputError("give a scheduler or an executor, not both")
    options = config.experiment.model_dump(exclude_defaults=True) | options
    validate(SamplerOptions, {n: options[n] for n in options.keys() & {"chains", "draws"}})
    given, scheduler = options.pop("conditions", None), options.pop("scheduler", None)
    scheduler, out = options.pop("executor", scheduler), Path(out)
    movies = find_movies(tables, out, [given])
    conditions, doubts = ({}, []) if given is None else conditions_of(given, movies)
    _refuse_own_output(movies, out, options.get("params_from"))
    if learned := learned_from(options.get("params_from"), options.get("hold")):
        options["params_from"] = learned
        doubts += [_HELD] * bool(conditions and options.get("hold"))
    options = {"chains": config.sampler.chains or _CHAINS, "config": config} | options
    where: Any = (
        scheduler,
        len(movies),
        options["chains"],
        options.get("device", config.sampler.device),
    )
    flags = resume, overwrite, bool(jax.config.jax_enable_x64), store.IS_OFF.get()  # type: ignore[attr-defined]
    with locked(out) as is_free:
        if not is_free:
            raise InputError(f"{out} is in use by another run; wait for that to end")
        with warnings_by_task(), executor_for(*where) as executor:
            claim(out, bool(conditions))
            token = out.resolve() / f"{_TOKEN}{uuid.uuid4().hex}"
            places = [(x.path or x.table, identity(x, out), token.parent / x.name) for x in movies]
            tasks = [Task(link, *place, options, token, *flags) for place in places]
            outcomes = _run_all(executor, tasks, progress)
        finished = _finish(out, movies, outcomes, conditions, doubts)
    if any(outcome.state == "stopped" for outcome in outcomes):
        raise KeyboardInterrupt
    return finished


def _refuse_own_output(movies: list[Movie], out: Path, run: Any) -> None:
    folders = {(out / movie.name).resolve() for movie in movies}
    if isinstance(run, str | os.PathLike) and Path(run).resolve() in folders:
        raise InputError(f"--params-from: {run} would be replaced; choose another folder for --out")
    for path in filter(None, (movie.path for movie in movies)):
        if path.parent in folders and path.name in ("detections.csv", "tracks.csv"):
            raise InputError(f"the results would replace the input {path}; choose another folder")


def _run_all(executor: futures.Executor, tasks: list[Task], progress: bool) -> list[Outcome]:
    sent: list[futures.Future[Outcome]] = []
    known: dict[futures.Future[Outcome], Outcome] = {}
    with _wanted(tasks[0].token, sent), Progress(progress, "movies", "Linking") as display:
        sent.extend(_submitted(executor, task) for task in tasks)
        waiting, states = set(sent), Counter[str]()
        while waiting and not states["stopped"]:
            done, waiting = futures.wait(waiting, 0.5, futures.FIRST_COMPLETED)
            known |= {future: _outcome(future, _CANCELLED) for future in done}
            states.update(known[future].state for future in done)
            remark = ", ".join(f"{states[x]} {x}" for x in ("unchanged", "failed") if states[x])
            display.show("Linking", states.total(), len(tasks), remark)
    outcomes = [known.get(future) or _outcome(future, _STOPPED) for future in sent]
    return outcomes + [_STOPPED] * (len(tasks) - len(sent))


@contextlib.contextmanager
def _wanted(token: Path, sent: list[futures.Future[Outcome]]) -> Iterator[None]:
    """Tasks run only within this context, which Ctrl-C ends quietly."""
    for stale in token.parent.glob(f"{_TOKEN}*"):
        stale.unlink()
    write_file(token, "")
    try:
        with contextlib.suppress(KeyboardInterrupt):
            yield
    finally:
        token.unlink(missing_ok=True)
        futures.wait([future for future in sent if not future.cancel()], _SECONDS_TO_STOP)


def _submitted(executor: futures.Executor, task: Task) -> futures.Future[Outcome]:
    try:
        return executor.submit(run_task, task)
    except (RuntimeError, TypeError) as error:  # It is broken, or the task cannot be pickled.
        future: futures.Future[Outcome] = futures.Future()
        future.set_exception(error)
        return future


def _outcome(future: futures.Future[Outcome], otherwise: Outcome) -> Outcome:
    if future.cancelled() or not future.done():
        return otherwise
    return future.result() if (error := future.exception()) is None else failure(error)


def _finish(
    out: Path,
    movies: list[Movie],
    outcomes: list[Outcome],
    conditions: dict[str, str],
    doubts: list[str],
) -> Finished:
    from jaxmtt.workflow.experiment.comparison import compare, figures_of  # Loads pandas.

    rows: list[dict[str, Any]] = []
    advice: dict[str, None] = {}
    figures = {}
    for index, (movie, outcome) in enumerate(zip(movies, outcomes, strict=True)):
        status, message = "not finished", []
        if outcome.state in ("linked", "unchanged"):
            try:
                record = read_summary(out / movie.name)
            except InputError as error:
                outcomes[index] = outcome = failure(error)
            else:
                status = record["status"]
                figures[movie.name], message = figures_of(record), record["warnings"]
                advice |= dict.fromkeys(x for x in outcome.warnings if x not in message)
        if outcome.error:
            status, message = "failed", [outcome.error.removeprefix(f"{Path(movie.file).name}: ")]
        row = {"movie": movie.name, "file": movie.file, "condition": conditions.get(movie.name, "")}
        rows.append(row | {"status": status, "message": [*map(printable, message)]})
    for sentence in advice:
        warnings.warn(sentence, JaxmttWarning, stacklevel=2)
    comparison, names = compare(figures, conditions), {movie.name for movie in movies}
    named = {
        _UNSETTLED: [x["movie"] for x in rows if x["movie"] in figures and x["status"] != "stable"],
        _LEFT_OUT: sorted(stamped_files(out).keys() - names),
    }
    doubts = doubts + comparison.doubts + [f"{k}: {listed(x)}." for k, x in named.items() if x]
    return Finished(write_results(out, rows, comparison, doubts), movies, outcomes, comparison.main)
