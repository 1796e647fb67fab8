import subprocess
import sys

PROGRAM = """
import os, sys
import jax

before = dict(jax.config.values), dict(os.environ), jax.lax.scan
import jaxmtt

jaxmtt.models, jaxmtt.mcmc, jaxmtt.samplers, jaxmtt.optimize, jaxmtt.simulate, jaxmtt.online_filter
assert (dict(jax.config.values), dict(os.environ), jax.lax.scan) == before
assert not {"pandas", "matplotlib", "xarray", "numpyro"} & set(sys.modules)
"""


def test_import_is_light_and_leaves_jax_as_it_was():
    subprocess.run([sys.executable, "-c", PROGRAM], check=True)
