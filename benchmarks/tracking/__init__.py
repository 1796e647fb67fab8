"""Trackers compared on crossing targets in clutter and on pedestrians."""
