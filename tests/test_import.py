import subprocess
import sys

PROGRAM = """
import os, sys
import jax

before = dict(jax.config.values), dict(os.environ), jax.lax.scan
traces = []
hosts = jax.jit(lambda x: traces.append(x) or x)
hosts(1.0)
import jaxmtt

jaxmtt.models, jaxmtt.mcmc, jaxmtt.samplers, jaxmtt.optimize, jaxmtt.simulate, jaxmtt.online_filter
assert (dict(jax.config.values), dict(os.environ), jax.lax.scan) == before
assert not {"pandas", "matplotlib", "xarray", "numpyro"} & set(sys.modules)
data = jaxmtt.Detections.from_arrays([0, 1, 2], [0.0, 0.1, 0.3])
jaxmtt.mcmc.link_layout(jaxmtt.models.tracking(data), data)
hosts(1.0)
assert len(traces) == 1
"""


def test_import_is_light_and_leaves_jax_as_it_was():
    subprocess.run([sys.executable, "-c", PROGRAM], check=True)
