import contextvars

import numpy as np
import pytest

from jaxmtt.inference import kept
from jaxmtt.inference.devices import ChainMap, is_lone_cpu


def test_a_program_is_traced_again_only_if_it_could_differ_or_is_damaged(tmp_path, monkeypatch):
    if not is_lone_cpu():
        pytest.skip("programs are kept only on a lone CPU")

    def is_traced(recipe=b"a", name="double", size=3):
        traces = []

        def double(each, shared):
            traces.append(each)
            return {"twice": 2 * each + shared}

        def run():
            kept.FOLDER.set(tmp_path)
            with kept.recipe(recipe):
                return ChainMap(double, 1, True, name)(np.ones((2, size), np.float32), 1.0)

        np.testing.assert_array_equal(
            contextvars.Context().run(run)["twice"], np.full((2, size), 3)
        )
        return bool(traces)

    assert [is_traced(), is_traced()] == [True, False]
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-1] + b"?")
    assert [is_traced(), is_traced()] == [True, False]
    assert is_traced(recipe=b"b") and is_traced(name="other") and is_traced(size=4)
    monkeypatch.setenv("JAXMTT_ANY_SETTING", "1")
    assert is_traced()
