import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from jaxmtt.analysis.partitions import coassociation, representative
from jaxmtt.errors import InputError

any_draws = given(
    arrays(np.int32, st.tuples(st.integers(1, 6), st.integers(1, 8)), elements=st.integers(-1, 3))
)
quick = settings(derandomize=True, max_examples=40, deadline=None)


def tracks_of(labels):
    return {frozenset(np.flatnonzero(labels == label)) for label in labels if label >= 0}


def together(labels):
    return (labels[:, None] == labels) & (labels >= 0)


def expected_loss(labels, draws):
    """Variation of information with clutter as singletons, plus a bit per confused detection."""
    total, a = 0.0, together(labels) | np.eye(len(labels), dtype=bool)
    for other in draws:
        b = together(other) | np.eye(len(labels), dtype=bool)
        total += np.log2(a.sum(1) * b.sum(1) / (a & b).sum(1) ** 2).sum()
        total += np.sum((labels < 0) != (other < 0))
    return total / len(draws)


@quick
@any_draws
def test_coassociation_counts_shared_labels(draws):
    expected = np.mean([together(labels) for labels in draws], axis=0)
    np.testing.assert_allclose(coassociation(draws[None]), expected)
    rows = [draws.shape[1] - 1, 0]
    np.testing.assert_allclose(coassociation(draws, rows), expected[np.ix_(rows, rows)])


@quick
@any_draws
def test_representative_is_made_of_drawn_tracks_and_no_draw_beats_it(draws):
    track, probability = representative(draws)
    assert tracks_of(track) <= set().union(*map(tracks_of, draws))
    counts = [len(tracks_of(labels)) for labels in draws]
    assert min(counts) <= len(tracks_of(track)) <= max(counts)
    assert expected_loss(track, draws) <= min(expected_loss(d, draws) for d in draws) + 1e-9
    assert list(dict.fromkeys(track[track >= 0])) == list(range(track.max() + 1))
    assert np.all((probability > 0) & (probability <= 1))


@quick
@any_draws
def test_labels_do_not_matter(draws):
    rng = np.random.default_rng(0)
    renamed = [np.where(d < 0, -1, rng.choice(10**9, 4, replace=False)[d]) for d in draws]
    np.testing.assert_equal(representative(renamed), representative(draws))


def test_probability_is_the_share_of_draws_that_agree():
    draws = [[5, 5, 5, 2, 2, -1], [0, 0, 0, 1, 1, -1], [1, 1, 1, 0, 0, -1], [3, 3, 4, 4, 4, 9]]
    track, probability = representative(draws)
    assert track.tolist() == [0, 0, 0, 1, 1, -1]
    assert probability.tolist() == [1, 1, 0.75, 1, 1, 0.75]


def test_a_long_recording_is_recovered_though_every_draw_has_errors():
    rng = np.random.default_rng(0)
    truth = np.arange(100_000) // 20
    draws = np.where(rng.random((20, len(truth))) < 0.002, -1, truth * 20)
    assert (draws < 0).any(axis=1).all()
    np.testing.assert_array_equal(representative(draws)[0], truth)
    with pytest.raises(InputError, match="rows="):
        coassociation(draws)


def test_no_draws_is_an_error():
    with pytest.raises(InputError, match="at least one draw"):
        representative(np.zeros((4, 0, 10), int))
