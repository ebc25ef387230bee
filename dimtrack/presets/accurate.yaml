# The best boxes: three trackers follow each target and vote.
committee: 3
