import jax
import jax.numpy as jnp
import numpy as np

from jaxmtt.compiling import stages

WEIGHTS = np.linspace(0.0, 1.0, 5)


def loop(x, rate):
    return jax.lax.scan(lambda x, w: (jnp.sin(rate * x) + w, x), x, WEIGHTS)


def three_loops(inputs, rng_key):
    """With a value that skips a stage, a needless loop, and outputs that no stage makes."""
    rng_key, other = jax.random.split(rng_key)
    first, trace = loop(inputs["x"], inputs["rate"])
    loop(first, 3.0)
    second = loop(first + jax.random.normal(rng_key), 0.5)[0]
    third = loop(second, jax.random.uniform(other))[0]
    return {"twice": (third, third), "early": trace * WEIGHTS, "given": inputs["x"], "constant": 7}


def test_a_program_in_stages_gives_what_the_whole_one_does(monkeypatch):
    inputs = {"x": np.float32(0.3), "rate": 2.0, "unused": np.zeros(2)}, jax.random.key(0)
    expected = jax.jit(three_loops)(*inputs)
    monkeypatch.setattr(stages, "_size", lambda equation: equation.primitive.name == "scan")
    for large, count in (2, 1), (1, 4):
        monkeypatch.setattr(stages, "_LARGE", large)
        program = stages.staged(jax.jit, three_loops, inputs, "test")
        assert len(program.programs) == count
        jax.tree.map(lambda *x: np.testing.assert_allclose(*x, 1e-6), program(*inputs), expected)
