import itertools
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxmtt.analysis.metrics import adjusted_rand_index, gospa, ospa
from jaxmtt.errors import InputError

quick = settings(derandomize=True, max_examples=40, deadline=None)
coordinate = st.integers(0, 39).map(lambda quarter: quarter / 4)
point_sets = st.lists(st.tuples(coordinate, coordinate), max_size=4)
orders = st.sampled_from([1.0, 2.0, 3.5])


def distance_on_a_cylinder(a, b):
    return min(np.hypot(a[0] - b[0] + turn, a[1] - b[1]) for turn in (-10, 0, 10))


@quick
@given(point_sets, point_sets, orders)
def test_both_distances_equal_their_definitions_by_brute_force(x, y, order):
    cutoff, (few, many) = 3.0, sorted([x, y], key=len)

    def pairings(size):
        for left in itertools.combinations(few, size):
            for right in itertools.permutations(many, size):
                yield np.array(list(map(distance_on_a_cylinder, left, right)))

    least = min(np.sum(np.minimum(pairs, cutoff) ** order) for pairs in pairings(len(few)))
    per_target = (least + cutoff**order * (len(many) - len(few))) / max(len(many), 1)
    total = min(
        np.sum(pairs**order) + cutoff**order / 2 * (len(x) + len(y) - 2 * size)
        for size in range(len(few) + 1)
        for pairs in pairings(size)
    )
    options = {"cutoff": cutoff, "order": order, "periods": [10, None]}
    assert ospa(x, y, **options) == pytest.approx(per_target ** (1 / order))
    assert gospa(x, y, **options).distance == pytest.approx(total ** (1 / order))


def test_gospa_names_its_parts():
    result = gospa([[0, 3], [50, 0], [60, 0]], [[4, 0], [-50, 0]], cutoff=10, order=2)
    assert result._asdict() == pytest.approx(
        {"distance": 175**0.5, "localization": 25, "missed": 50, "false": 100}
    )


def test_empty_sets():
    assert ospa([], [], cutoff=5) == gospa([], [], cutoff=5).distance == 0
    assert ospa([], [[1, 2], [3, 4]], cutoff=5) == 5
    assert gospa([], [[1, 2], [3, 4]], cutoff=5) == (5, 0, 5, 0)


@pytest.mark.parametrize("order", [1, 2])
def test_both_distances_agree_with_stone_soup(order):
    metrics = pytest.importorskip("stonesoup.metricgenerator.ospametric")
    from stonesoup.types.state import State

    rng = np.random.default_rng(0)
    for sizes in rng.integers(1, 7, (10, 2)):
        x, y = (rng.uniform(0, 10, (size, 2)) for size in sizes)
        states = [[State(point, datetime(2000, 1, 1)) for point in side] for side in (x, y)]
        # Stone Soup's OSPA assigns before raising to the order, which is optimal only at order 1.
        theirs = metrics.OSPAMetric(c=3, p=1).compute_OSPA_distance(*states).value
        assert ospa(x, y, cutoff=3) == pytest.approx(theirs)
        theirs = metrics.GOSPAMetric(c=3, p=order).compute_gospa_metric(*states)[0].value
        ours = gospa(x, y, cutoff=3, order=order)._asdict()
        assert ours == pytest.approx({part: theirs[part.replace("z", "s")] for part in ours})


@pytest.mark.parametrize(
    ("estimate", "options", "message"),
    [
        ([[0, 0]], {"cutoff": 0}, "cutoff"),
        ([[0, 0]], {"cutoff": np.nan}, "cutoff"),
        ([[0, 0]], {"cutoff": 1, "order": 0.5}, "order"),
        ([[0, 0]], {"cutoff": 1, "periods": [360]}, "2 entries"),
        ([[0, 0]], {"cutoff": 1, "periods": [0, None]}, "positive"),
        ([[0, 0, 0]], {"cutoff": 1}, "3 coordinates"),
        ([[0, np.nan]], {"cutoff": 1}, "finite"),
    ],
)
def test_bad_arguments_are_refused(estimate, options, message):
    with pytest.raises(InputError, match=message):
        ospa(estimate, [[1, 1]], **options)


@quick
@given(st.lists(st.tuples(st.integers(-1, 2), st.integers(-1, 2)), max_size=9))
def test_the_rand_index_equals_a_count_of_pairs(rows):
    table = np.zeros((2, 2))
    for (a, b), (c, d) in itertools.combinations(rows, 2):
        table[int(a == c != -1), int(b == d != -1)] += 1
    (apart, only_second), (only_first, together) = table
    expected = 1.0
    if only_first or only_second:
        scale = table.sum(axis=0) @ table.sum(axis=1)[::-1]
        expected = 2 * (apart * together - only_first * only_second) / scale
    first, second = np.reshape(rows, (-1, 2)).T
    assert adjusted_rand_index(first, second) == pytest.approx(expected)


def test_the_rand_index_takes_text_and_refuses_unequal_lengths():
    assert adjusted_rand_index(["maja", "joze", "maja", "-1", "-1"], [7, 3, 7, 1, 2]) == 1
    with pytest.raises(InputError, match="2 and 1 labels"):
        adjusted_rand_index([0, 1], [0])
