"""A rendered scene to try the tracker on: one fish in a school of look-alikes."""
