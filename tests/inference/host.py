"""One process of a run on several CPU devices: `python -m tests.inference.host JSON`."""

import functools
import json
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
from jaxlib import _jax


def join(port, rank, num_hosts):
    """Left alone, JAX would look for a cluster and listen on every interface."""
    gloo = functools.partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
    _jax.make_gloo_tcp_collectives, address = gloo, f"127.0.0.1:{port}"
    options = {"coordinator_bind_address": address, "cluster_detection_method": "deactivate"}
    jax.distributed.initialize(address, num_hosts, rank, **options)


def main(folder, num_devices, options, port=None, rank=0, num_hosts=1):
    jax.config.update("jax_num_cpu_devices", num_devices)
    if num_hosts > 1:
        join(port, rank, num_hosts)
    # Importing BlackJAX starts JAX's backend, after which the devices cannot change.
    import jaxmtt
    from jaxmtt.inference import memory
    from jaxmtt.inference.devices import ChainMap, agree, is_lone_cpu
    from jaxmtt.inference.placement import in_use, running_on
    from jaxmtt.inference.settings import Settings
    from tests import walkers
    from tests.jobs import job_of

    results = {"agreed": [agree(rank == num_hosts - 1), agree(False)]}

    if jax.device_count() > 1:
        where = ChainMap(lambda x, step: (x + step, jax.lax.axis_index("chains")), 2)
        results["mapped"], results["device"] = where(np.arange(11), 100)

    if num_hosts == 1:
        for name, chosen in ("last", jax.devices()[-1]), ("half", jax.devices()[::2]):
            with running_on(chosen):
                which = ChainMap(lambda x, _: x + jax.numpy.zeros(()), 2)
                assert which(np.arange(3), None).tolist() == [0, 1, 2]
                results[name] = [is_lone_cpu(), len(in_use()), jax.numpy.zeros(()).device.id]

    # Hosts with unequal memory, each with too little for its share of the chains.
    memory._device_memory = lambda: (1 + rank) * 40_000
    settings = Settings("pmmh", 1, 0, 1, 8, False, 6, 100)
    results["most"] = memory.chains_per_device(
        job_of("pmmh", walkers.MODEL, walkers.DATA, 1), settings
    )

    if options is not None:
        warnings.simplefilter("ignore", jaxmtt.JaxmttWarning)
        results |= jaxmtt.sample(
            0, walkers.MODEL, walkers.DATA, progress=False, **options
        ).posterior
    np.savez(Path(folder) / f"{rank}.npz", **results)


if __name__ == "__main__":
    jax.config.update("jax_disable_most_optimizations", True)
    main(**json.loads(sys.argv[1]))
