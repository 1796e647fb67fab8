"""Scores for estimates held in arrays. `jaxmtt.score` takes runs and tables."""

from jaxmtt.analysis.metrics import Gospa, adjusted_rand_index, gospa, ospa
from jaxmtt.analysis.track_metrics import Points, TrackScores, score_tracks

__all__ = [
    "Gospa",
    "Points",
    "TrackScores",
    "adjusted_rand_index",
    "gospa",
    "ospa",
    "score_tracks",
]
