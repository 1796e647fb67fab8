import runpy
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmtt.layout import loops
from jaxmtt.layout.closures import gradient_only, without_gradient
from jaxmtt.layout.records import Packer
from tests.cases import full_jit


def decayed_sums(scan, rate, values):
    return scan(lambda total, x: (rate * total + jnp.sin(x), total), 0.0, values)[1].sum()


@pytest.mark.parametrize("setting", ["0", "1"])
def test_native_loops_equal_plain_ones_under_vmap_and_grad(monkeypatch, setting):
    monkeypatch.setenv("JAXMTT_NATIVE_LOOPS", setting)
    rates, values = np.array([0.3, 0.9]), np.arange(6.0)

    def run(scan):
        both = jax.value_and_grad(lambda rate: decayed_sums(scan, rate, values))
        return full_jit(jax.vmap(both))(rates)

    np.testing.assert_allclose(run(loops.scan), run(jax.lax.scan), rtol=1e-5)


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("count", [None, 4])
def test_large_steps_equal_plain_ones_though_an_input_is_unused(reverse, count, layout):
    def run(scan, length, *more):
        def sums(rate):
            step = lambda total, x: (rate * total + x[0], total)  # noqa: E731
            return scan(step, jnp.ones(()), (jnp.arange(length) + 0.0, jnp.ones(length)), *more)

        return full_jit(jax.vmap(sums))(np.array([0.3, 0.9]))

    taken = 6 if count is None or layout == "wide" else count
    last, totals = run(loops.scan_large, 6, count, reverse)
    plain = run(jax.lax.scan, taken, None, reverse)
    np.testing.assert_allclose(last, plain[0], rtol=1e-6)
    np.testing.assert_allclose(totals, np.pad(plain[1], [(0, 0), (0, 6 - taken)]), rtol=1e-6)


def test_the_attribute_is_set_only_under_the_versions_that_gain_from_it(layout):
    module = jax.jit(lambda x: decayed_sums(loops.scan, x, np.arange(6.0))).lower(0.3).as_text()
    pays = jax.__version_info__[:2] in [(0, 10), (0, 11)] and layout != "wide"
    assert ("xla_cpu_small_call" in module) == pays


def test_loops_run_without_the_experimental_import(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax.experimental.xla_metadata", None)
    bare = runpy.run_path(loops.__file__)
    assert bare["set_xla_metadata"] is None
    run = jax.jit(lambda x: bare["materialize"](decayed_sums(bare["scan"], x, np.arange(6.0))))
    np.testing.assert_allclose(run(0.3), decayed_sums(jax.lax.scan, 0.3, np.arange(6.0)), rtol=1e-5)


def test_a_value_and_a_gradient_can_come_from_different_functions():
    def function(x):
        return without_gradient(lambda: x**2) + gradient_only(lambda: x**3)

    np.testing.assert_array_equal(jax.jit(jax.value_and_grad(function))(2.0), [4, 12])


def test_packing_keeps_values_and_types():
    record = {"row": np.int32(2**24 - 1), "state": np.arange(6, dtype=np.float32).reshape(2, 3)}
    packer = Packer(record)
    bank = jax.jit(lambda record: packer.unpack(packer.bank(record, 4)))(record)
    for name, value in record.items():
        np.testing.assert_array_equal(bank[name][..., 3], value, strict=True)
