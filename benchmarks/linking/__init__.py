"""`jaxmtt link` beside other linkers and trackers, each run as a whole process."""
