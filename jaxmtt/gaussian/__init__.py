"""Small-matrix algebra, Kalman steps, backward messages and smoothing.

Every function acts on one track, with matrices held entry by entry. `jax.vmap` then makes each
entry an array over slots, so a filter step is element-wise arithmetic with no library call.
"""

from jaxmtt.gaussian.kalman import Gaussian, Observation, Transition, predict, update
from jaxmtt.gaussian.matrix import Matrix

__all__ = ["Gaussian", "Matrix", "Observation", "Transition", "predict", "update"]
