"""Three RBMCDA filters for the paper's model, against which jaxmtt's speed is measured.

Each is `log_likelihood(time, y, params, num_particles, num_slots, seeds)` and returns one estimate
per seed. All work in float32, draw from the optimal importance distribution, and resample
multinomially when the effective sample size falls below a quarter of the particles. A particle
whose slots are full cannot start another target. They share no code with jaxmtt.
"""

from benchmarks.yardsticks import c_filter, dense_jax_filter, numpy_filter

FILTERS = {
    "Vectorised C": c_filter.log_likelihood,
    "NumPy": numpy_filter.log_likelihood,
    "JAX, dense 4×4": dense_jax_filter.log_likelihood,
}
