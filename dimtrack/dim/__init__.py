"""Divisive Input Modulation: templates that compete to explain an image (Spratling, 2020)."""
