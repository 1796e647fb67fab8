"""Counts of collared animals whose identities are hidden, against the truth."""
