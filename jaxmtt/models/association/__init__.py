"""Priors over associations."""
