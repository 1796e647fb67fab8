"""`python -m benchmarks.side_by_side OTHER` compares this checkout's speed with another's.

Each checkout compiles the filter and the kernels in a process of its own. The two then take turns,
and are timed in CPU seconds, so that other load on the machine slows them alike.
"""

from __future__ import annotations

import argparse
import functools
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
CASES = ("multinomial", "optimal", "collapsed", "pgibbs", "pmmh", "lookahead")
_STEPS = 40


def program(name: str) -> Callable[[], Any]:
    """Runs of the filter with 100 particles, or steps of a kernel, on the paper's scenario."""
    import jax

    import jaxmtt

    data = jaxmtt.read_detections(ROOT / "tests/reference/paper.csv")
    model = jaxmtt.load_config("paper").build_model(data)
    params = {"diffusion": 10.0, "reversion_rate": 0.5, "noise_std": 0.5}
    keys = jax.random.split(jax.random.key(0), _STEPS)
    if name in ("multinomial", "optimal"):

        @jax.jit
        def estimate(key: jax.Array, params: Any) -> jax.Array:
            options: Any = {"num_slots": 48, "resampling": name}
            return jaxmtt.run_filter(key, model, params, data, 100, **options).log_likelihood

        return lambda few=tuple(keys[:10]): jax.block_until_ready(
            [estimate(k, params) for k in few]
        )
    pmmh = functools.partial(jaxmtt.pmmh, num_particles=32)
    kernel = {
        "collapsed": jaxmtt.collapsed_gibbs,
        "pgibbs": jaxmtt.particle_gibbs,
        "pmmh": pmmh,
        "lookahead": functools.partial(pmmh, resampling="lookahead"),
    }[name](model, data, num_slots=48)
    state = jax.jit(kernel.init)(params, keys[0])
    steps = jax.jit(lambda state: jax.lax.scan(lambda s, key: kernel.step(key, s), state, keys))
    return lambda: jax.block_until_ready(steps(state))


def serve() -> None:
    """For each name on standard input, run that case and print its CPU seconds."""
    import jaxmtt  # noqa: F401

    cached = functools.cache(program)
    for line in sys.stdin:
        began = time.process_time()
        cached(line.strip())()
        print(time.process_time() - began, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the folder of the other checkout")
    parser.add_argument("cases", nargs="*", default=CASES, help=", ".join(CASES))
    parser.add_argument("--turns", type=int, default=25)
    arguments = parser.parse_args()
    if not (arguments.other / "jaxmtt/__init__.py").exists():
        parser.error(f"{arguments.other} is not a checkout of jaxmtt")
    workers = [
        subprocess.Popen(
            [sys.executable, "-P", __file__],
            env=os.environ
            | {
                "PYTHONPATH": str(root),
                "JAX_ENABLE_COMPILATION_CACHE": "0",
                "JAXMTT_NO_CACHE": "1",
            },
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for root in (ROOT, arguments.other.resolve())
    ]

    def turn(name: str, worker: Any) -> float:
        print(name, file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    print("case          this, ms  other, ms  ratio (quartiles)    first call, s")
    for name in arguments.cases:
        first, *turns = ([turn(name, w) for w in workers] for _ in range(arguments.turns + 1))
        ours, theirs = (1e3 * statistics.median(each) for each in zip(*turns, strict=True))
        low, ratio, high = statistics.quantiles(a / b for a, b in turns)
        print(
            f"{name:12} {ours:9.1f} {theirs:10.1f}  {ratio:.2f} ({low:.2f} to {high:.2f})"
            f"  {first[0]:.1f} against {first[1]:.1f}",
            flush=True,
        )
    for worker in workers:
        worker.communicate()


if __name__ == "__main__":
    main() if __spec__ else serve()
