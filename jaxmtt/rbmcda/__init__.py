"""The Rao-Blackwellised Monte Carlo data association filter, and likelihoods given associations."""
