"""Bayesian multiple-target tracking in JAX."""
