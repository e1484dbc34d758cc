"""An image against itself: its views, their graphs and S, window by window."""
