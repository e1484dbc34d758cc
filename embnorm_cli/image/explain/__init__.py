"""`embnorm explain` for an image alone."""
