"""Compare each image of a batch with the others, when nobody knows which are clean."""
