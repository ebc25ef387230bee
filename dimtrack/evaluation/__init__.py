"""Scores for trackers on labelled sequences: data sets, peers, metrics, reports and plots."""
