"""Models of motion."""
