"""Drawing tracks on frames, and the windows that show them."""
