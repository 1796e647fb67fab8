"""Ready-made models, built from the public parts."""
