"""The samplers on a GPU: whether they are right there, and how fast beside the CPU."""
