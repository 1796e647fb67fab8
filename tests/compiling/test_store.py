"""Programs are found again by what they compute, in this process and in later ones."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import jaxmtt
from jaxmtt import JaxmttWarning
from jaxmtt import models as m
from jaxmtt.compiling import keys, programs, store
from jaxmtt.compiling.fingerprint import fingerprint
from jaxmtt.models.structure import split
from tests.links.scenes import crowd


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXMTT_CACHE_DIR", str(tmp_path / "store"))
    monkeypatch.setattr(programs, "_IN_MEMORY", programs.OrderedDict())
    monkeypatch.setattr(store, "_SAID", set())
    return tmp_path / "store"


@pytest.fixture
def compiles(monkeypatch):
    """Whether splitting a key into so many compiles, in a new process if `forget`."""
    calls, staged = [], programs.staged
    monkeypatch.setattr(programs, "staged", lambda *x: calls.append(x) or staged(*x))

    def compiles(count=2, forget=True):
        if forget:
            programs._IN_MEMORY.clear()
        before, key = len(calls), jax.random.key(3)
        found = keys.split_key_data(np.asarray(jax.random.key_data(key)), (count,))
        np.testing.assert_array_equal(found, jax.random.key_data(jax.random.split(key, count)))
        return len(calls) > before

    return compiles


def test_a_program_is_compiled_again_only_if_it_could_differ_or_is_damaged(
    folder, compiles, monkeypatch
):
    assert [compiles(), compiles()] == [True, False]
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:-1] + b"?")
    assert [compiles(forget=False), compiles(), compiles(), compiles(3)] == [0, 1, 0, 1]
    with jax.enable_x64(True):
        assert compiles()
    monkeypatch.setattr(store, "_processor", lambda: "another")
    monkeypatch.setattr(store, "_surroundings", store._surroundings.__wrapped__)
    assert compiles()


def test_threads_that_want_one_program_compile_it_once(folder, compiles):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: compiles(forget=False), range(4)))
    assert len(list(folder.iterdir())) == len(programs._IN_MEMORY) == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX modes")
@pytest.mark.parametrize("cause", ["File exists", "others can write"])
def test_a_store_that_cannot_be_used_says_so_once(folder, compiles, cause):
    folder.touch() if cause == "File exists" else (folder.mkdir(), folder.chmod(0o775))
    with pytest.warns(JaxmttWarning, match=f"{cause}.*JAXMTT_CACHE_DIR") as said:
        assert compiles() and compiles()
    assert len(said) == 1


def test_the_store_drops_its_oldest_entries(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_MAX_BYTES", 25)
    for age, name in enumerate(["new-cache", "middle-cache", "old-cache", "other"]):
        (tmp_path / name).write_bytes(bytes(10))
        os.utime(tmp_path / name, (1000 - age, 1000 - age))
    store._trim(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"new-cache", "middle-cache", "other"}


def test_a_preset_has_one_structure_for_any_data_and_a_users_function_has_none():
    def structure(table, **options):
        data = jaxmtt.read_detections(table.drop(columns="id"))
        return fingerprint(jax.tree.structure(split(m.linking(data, **options))))

    first = structure(crowd(5, 10))
    assert first is not None
    assert structure(crowd(9, 14, seed=1) * 3) == first != structure(crowd(5, 10), max_gap=3)
    assert structure(crowd(5, 10), dynamics=lambda _: m.RandomWalk(1.0)) is None


WITH_LAPACK = """
import jax, numpy as np
from jaxmtt.compiling import programs

staged = programs.staged
programs.staged = lambda *x: print("compiled") or staged(*x)
print(programs.Program(jax.scipy.linalg.cholesky)(4 * np.eye(3))[0, 0])
"""


def test_a_stored_program_that_calls_lapack_runs_in_a_new_process(folder):
    command = [sys.executable, "-c", WITH_LAPACK]
    outputs = [subprocess.check_output(command, text=True).split() for _ in range(2)]
    assert outputs == [["compiled", "2.0"], ["2.0"]]
