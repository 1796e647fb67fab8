"""Array layouts and loop tricks that make the algorithms fast. Nothing here knows about tracking."""
