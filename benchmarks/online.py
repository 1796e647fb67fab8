"""The online filter on a long stream: time per detection and memory, tenth by tenth.

Run `python -m benchmarks.online`. It fails if the stream's end is much slower than its start, or
needs more memory. Resident memory is read from Linux's /proc.
"""

from __future__ import annotations

import os
import time
from pathlib import Path
from typing import Any

import click
import jax
import numpy as np

import jaxmtt
from jaxmtt import models

CHUNK = 500
PARTS = models.Parts(
    models.ConstantVelocity(0.2),
    models.LinearSensor(0.5),
    models.GaussianBirth([0, 0, 0, 0], [1e4, 1e4, 1, 1]),
    # 0.2 births a scan and a mean life of 100 scans keep about 20 alive.
    models.Scans(0.2, 2.0, 0.9, 0.99, initial_targets=20),
    models.UniformClutter([-200, -200], [200, 200]),
)


def resident_mib() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20


@click.command()
@click.option("--detections", default=100_000, type=click.IntRange(10 * CHUNK), show_default=True)
@click.option("--particles", default=32, show_default=True)
@click.option("--slots", default=48, show_default=True)
def main(detections: int, particles: int, slots: int) -> None:
    model = models.Model({}, lambda _: PARTS)
    data = jaxmtt.simulate(0, model, {}, np.arange(detections // 12)).data
    online = jaxmtt.online_filter(model, {}, particles, num_slots=slots)

    @jax.jit
    def advance(state: Any, rows: jaxmtt.Detections, start: int) -> Any:
        keys = jax.random.split(jax.random.fold_in(jax.random.key(0), start), CHUNK)
        state, info = jax.lax.scan(lambda s, x: online.step(x[0], s, x[1]), state, (keys, rows))
        return state, (info.tracks.probability[-1].sum(), info.overflow.sum())

    def run(state: Any, start: int) -> Any:
        rows = jax.tree.map(lambda leaf: leaf[start : start + CHUNK], data)
        return jax.block_until_ready(advance(state, rows, start))

    state = jax.jit(online.init)(jax.tree.map(lambda leaf: leaf[0], data))
    run(run(state, 0)[0], CHUNK)  # Compile before timing.
    print("detections  CPU µs each  resident MiB  tracks alive  overflow")
    costs, sizes = [], []
    for starts in np.array_split(np.arange(detections // CHUNK) * CHUNK, 10):
        began, found = time.process_time(), []
        for start in starts.tolist():
            state, numbers = run(state, start)
            found.append([float(number) for number in numbers])
        costs.append((time.process_time() - began) / (len(starts) * CHUNK) * 1e6)
        sizes.append(resident_mib())
        alive, overflow = np.mean(found, axis=0)[0], np.sum(found, axis=0)[1]
        done = starts[-1] + CHUNK
        print(f"{done:10,} {costs[-1]:12.0f} {sizes[-1]:13.1f} {alive:13.1f} {overflow:9.1g}")
    slower, larger = np.mean(costs[5:]) / np.mean(costs[:5]), sizes[-1] / sizes[0]
    print(f"Time, second half over first: {slower:.2f}. Memory, last over first: {larger:.3f}.")
    if slower > 1.25 or larger > 1.05:
        raise SystemExit("Time is not linear or memory is not flat.")


if __name__ == "__main__":
    main()
