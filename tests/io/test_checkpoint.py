import errno
import os
import subprocess
import sys
import warnings

import numpy as np
import pytest

from jaxmtt.errors import InputError, JaxmttWarning
from jaxmtt.io.archive import pack
from jaxmtt.io.checkpoint import holds_checkpoint, load_checkpoint, save_checkpoint


def save(folder, step):
    save_checkpoint(folder, {"state/x": np.full(5, step)}, {"step": step})


def loaded_step(folder):
    arrays, meta = load_checkpoint(folder)
    assert arrays["state/x"].tolist() == [meta["step"]] * 5
    return meta["step"]


def test_round_trip_keeps_types_and_shapes(tmp_path):
    arrays = {"key": np.uint32([1, 2]), "file": np.float32(np.nan), "none": np.zeros((2, 0), bool)}
    assert not holds_checkpoint(tmp_path / "new")
    save_checkpoint(tmp_path / "new", arrays, {"size": np.int64(3), "name": "熊"})
    assert holds_checkpoint(tmp_path / "new")
    loaded, meta = load_checkpoint(tmp_path / "new")
    assert meta == {"size": 3, "name": "熊"}
    for name, array in arrays.items():
        np.testing.assert_array_equal(loaded[name], array, strict=True)


def test_truncation_falls_back_and_the_good_spare_is_kept(tmp_path):
    for step in range(4):
        save(tmp_path, step)
    _, newest = sorted(tmp_path.iterdir())
    os.truncate(newest, 100)
    with pytest.warns(JaxmttWarning, match=f"{newest.name} is truncated"):
        assert loaded_step(tmp_path) == 2
    save(tmp_path, 4)
    spare, newest = sorted(tmp_path.iterdir())
    os.truncate(newest, 0)
    with pytest.warns(JaxmttWarning):
        assert loaded_step(tmp_path) == 2
    os.truncate(spare, 10)
    with pytest.raises(InputError, match="no checkpoint is usable"):
        load_checkpoint(tmp_path)


def test_no_damaged_byte_gives_wrong_values(tmp_path):
    save(tmp_path, 1)
    save(tmp_path, 2)
    newest = max(tmp_path.iterdir())
    good = newest.read_bytes()
    for index, byte in enumerate(good):
        newest.write_bytes(good[:index] + bytes([byte ^ 0x55]) + good[index + 1 :])
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert loaded_step(tmp_path) == (1 if caught else 2)


def test_a_full_disk_leaves_the_last_state(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    save(tmp_path, 1)
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(InputError, match="the disk is full"):
        save(tmp_path, 2)
    assert loaded_step(tmp_path) == 1
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("call", "survivor"), [("fsync", 2), ("unlink", 3)])
def test_sigkill_during_a_save(tmp_path, call, survivor):
    save(tmp_path, 1)
    save(tmp_path, 2)
    script = (
        "import os, sys; from jaxmtt.io.checkpoint import save_checkpoint;"
        f"os.{call} = lambda *_: os.kill(os.getpid(), 9);"
        "save_checkpoint(sys.argv[1], {'state/x': [3] * 5}, {'step': 3})"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path]).returncode == -9
    assert loaded_step(tmp_path) == survivor
    save(tmp_path, 4)
    assert loaded_step(tmp_path) == 4
    assert len(list(tmp_path.iterdir())) == 2


def test_refusals(tmp_path):
    with pytest.raises(InputError, match="holds no checkpoint"):
        load_checkpoint(tmp_path)
    with pytest.raises(ValueError, match="pickle"):
        save_checkpoint(tmp_path, {"x": np.array([object()])}, {})
    save(tmp_path, 1)
    (tmp_path / "checkpoint-000002.npz").write_bytes(pack({}, {}, version=3))
    with pytest.raises(InputError, match="upgrade jaxmtt"):
        load_checkpoint(tmp_path)
