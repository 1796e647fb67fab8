"""Array layouts and loop tricks that make the algorithms fast."""
