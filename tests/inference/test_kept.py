import contextvars
import subprocess
import sys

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


WITH_LAPACK = """
import pathlib, sys
import jax, numpy as np
from jaxmtt.inference import kept
from jaxmtt.compiling.programs import light_jit

def root(matrix):
    print("traced")
    lower = jax.numpy.linalg.cholesky(matrix)
    return jax.scipy.linalg.solve_triangular(lower, matrix, lower=True)[0, 0]

kept.FOLDER.set(pathlib.Path(sys.argv[1]))
with kept.recipe():
    print(light_jit(root, "root")(4 * np.eye(3)))
"""


def test_a_kept_program_that_calls_lapack_runs_in_a_new_process(tmp_path):
    if not is_lone_cpu():
        pytest.skip("programs are kept only on a lone CPU")
    command = [sys.executable, "-c", WITH_LAPACK, tmp_path]
    outputs = [subprocess.check_output(command, text=True).split() for _ in range(2)]
    assert outputs == [["traced", "2.0"], ["2.0"]]
