"""Images to points, and scores back onto pixels. Knows no graph."""
