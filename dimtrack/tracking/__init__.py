"""Following targets from frame to frame. Opens no file or window and prints nothing."""
