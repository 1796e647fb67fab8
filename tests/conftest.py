import os
from pathlib import Path

import jax
import pytest


@pytest.fixture
def data_dir():
    folder = os.environ.get("JAXMTT_DATA")
    if not folder:
        pytest.skip("set JAXMTT_DATA to the folder of real data sets")
    return Path(folder)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield
