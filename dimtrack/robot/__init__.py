"""Landmarks that a robot is taught once and finds on its own, and where they lie."""
