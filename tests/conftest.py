import gc
import os
import shutil
import tempfile
from pathlib import Path

import jax
import pytest


def pytest_addoption(parser):
    parser.addoption(
        "--layout",
        choices=["cpu", "wide", "both"],
        default="cpu",
        help='"wide" runs what a GPU would run; "both" traces the two, as a user\'s jit does',
    )


def pytest_configure(config):
    """The tests' time goes into compiling, so do it cheaply, and once for all processes.

    The studies run long enough to be compiled as a user's programs are. Workers and subprocesses
    inherit these settings, and any that are already in the environment take precedence.
    """
    gc.set_threshold(50_000)  # Tracing makes many objects that last.
    if hasattr(config, "workerinput"):
        return
    folder = tempfile.mkdtemp(prefix="jaxmtt-compiled-")
    config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    os.environ.setdefault("JAXMTT_CACHE_DIR", os.path.join(folder, "store"))
    if config.option.markexpr == "study":
        return
    flags = ["--xla_backend_optimization_level=1", "--xla_llvm_disable_expensive_passes=true"]
    if jax.__version_info__[:2] == (0, 10):  # JAX 0.12 no longer has the first.
        flags += ["--xla_cpu_use_fusion_emitters=false", "--xla_cpu_parallel_codegen_split_count=1"]
    os.environ.setdefault("XLA_FLAGS", " ".join(flags))
    settings = {
        "jax_compilation_cache_dir": folder,
        "jax_persistent_cache_min_compile_time_secs": 0.0,
        "jax_traceback_in_locations_limit": 0,
    }
    for name, value in settings.items():
        if name.upper() not in os.environ:
            os.environ[name.upper()] = str(value)
            jax.config.update(name, value)


@pytest.fixture(autouse=True)
def layout(request):
    """Tracing one layout is quicker than tracing both. Parametrise this indirectly to choose."""
    from jaxmtt.layout.platforms import laid_out

    name = getattr(request, "param", request.config.getoption("layout"))
    with laid_out(None if name == "both" else name):
        yield name


@pytest.fixture
def unoptimised(monkeypatch):
    """For a test whose runs are so short that even light optimisation does not pay."""
    monkeypatch.setattr("jaxmtt.compiling.programs._LIGHT_LEVEL", 0)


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
