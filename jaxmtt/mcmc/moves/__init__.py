"""Moves that change the associations and leave their posterior given the parameters invariant."""
