"""Results made without a sampler, for the tests of storage, plots and the report."""

import dataclasses

import numpy as np

from jaxmtt.analysis.links import links_of, tracks_of
from jaxmtt.analysis.partitions import representative
from jaxmtt.analysis.results import Tracks
from jaxmtt.analysis.summary import summarize
from jaxmtt.io.source import source_of
from jaxmtt.models.detections import Detections
from jaxmtt.workflow.fit import Fit


def make_data(size=60, dim=2, num_tracks=4, num_groups=1):
    """Detections of targets that wander, and their true labels."""
    rng = np.random.default_rng(0)
    group = np.arange(size) * num_groups // size
    truth = rng.integers(num_tracks, size=size) + num_tracks * group
    time = np.sort(rng.uniform(0, 10, size))
    home, phase = rng.normal(0, 6, (2, truth.max() + 1, dim))
    value = home[truth] + 2 * np.sin(0.4 * time[:, None] + phase[truth])
    value += rng.normal(0, 0.2, value.shape)
    return Detections.from_arrays(time, value, group=group if num_groups > 1 else None), truth


def with_source(data, **fields):
    """The data, as if read from a file with these `Source` fields."""
    return data.replace(source=dataclasses.replace(source_of(data), **fields))


def make_fit(data, truth, *, converged=True, clutter=0.1, names=None, settings=None, **remarks):
    """A fit whose draws scatter around `truth`."""
    rng = np.random.default_rng(1)
    shape = (4, 500)
    truth = np.where(rng.random(len(truth)) < clutter, -1, truth)
    group = 0 if data.group is None else data.group
    wrong = truth[np.argsort(group + rng.random(len(truth)))]
    associations = np.where(rng.random((4, 5, len(truth))) < 0.05, wrong, truth)
    track, probability = representative(associations)
    offset = 0 if converged else np.arange(4)[:, None]
    count = track.max() + 1 + rng.poisson(0.7, shape) + 3 * offset
    posterior = {
        "diffusion": rng.lognormal(0.3 * offset, 0.1, shape),
        "noise_std": rng.lognormal(-1.5, 0.2, (*shape, 2)),
        "num_targets": count,
        "num_targets_total": count + rng.poisson(1, shape),
        "num_clutter": rng.poisson(np.sum(truth < 0), shape),
    }
    if data.num_groups > 1:
        posterior["num_targets_by_group"] = rng.poisson(4, (*shape, data.num_groups))
    rows = np.flatnonzero(track >= 0)
    rows = rows[np.argsort(track[rows], kind="stable")]
    mean = (data.value + data.origin)[rows]
    mean = mean if names is None else rng.normal(size=(len(rows), len(names)))
    record = summarize(
        posterior,
        units={"diffusion": "km/√day", "noise_std": "km"},
        settings={"sampler": "collapsed", "priors": {"noise_std": "gamma"}} | (settings or {}),
        seed=0,
        **{"warnings": [], "notes": []} | remarks,
    )
    return Fit(
        data=data,
        posterior=posterior,
        sample_stats={"lp": rng.normal(size=shape), "overflow": np.zeros(shape, bool)},
        prior={"diffusion": rng.gamma(2, 2, 1000), "noise_std": rng.lognormal(0, 2, (1000, 2))},
        associations=associations,
        association_draws=np.arange(0, 500, 100),
        track=track,
        track_probability=probability,
        tracks=Tracks(data.time[rows], track[rows], mean, np.full_like(mean, 0.2), names),
        record=record,
    )


def with_links(fit, truth, *rivals):
    """The fit with the true tracks, and ten draws of them. `rivals` replace the first draws."""
    previous = links_of(truth)
    draws = np.array([*rivals, *[truth] * (10 - len(rivals))], np.int32)
    chance = np.mean([links_of(labels) == previous for labels in draws], axis=0)
    track = tracks_of(previous, truth >= 0)
    return dataclasses.replace(
        fit, track=track, previous=previous, link_probability=chance, associations=draws[None]
    )
