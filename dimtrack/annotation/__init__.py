"""Offline annotation: keyframes in, two-way tracking, and a labelled video out."""
