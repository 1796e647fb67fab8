"""Compiling programs once, and keeping them for other data and other processes."""
