import numpy as np

from jaxmtt.samplers.persistent_clutter.brief_tracks import without_brief_tracks


def labels_of(lengths):
    return np.append(np.repeat(np.arange(len(lengths)), lengths), -1)


def test_the_bound_falls_between_two_populations_whatever_their_scale():
    for scale in (1, 5):
        brief, lasting = [2, 2, 3, 3, 3, 4, 5, 6], [40, 55, 70, 90, 120]
        labels = labels_of(scale * np.array(brief + lasting))
        kept, shortest = without_brief_tracks(np.tile(labels, (2, 3, 1)))
        np.testing.assert_array_equal(kept[1, 2], np.where(labels < len(brief), -1, labels))
        assert shortest == 6 * scale + 1


def test_one_population_keeps_its_tracks():
    for lengths in ([50] * 5, [3, 3], [200], 1 + np.random.default_rng(0).geometric(0.03, 200)):
        labels = labels_of(lengths)[None]
        np.testing.assert_array_equal(without_brief_tracks(labels)[0], labels)


def test_lone_detections_are_clutter():
    assert without_brief_tracks(np.array([[0, -1, 2]]))[0].tolist() == [[-1, -1, -1]]
