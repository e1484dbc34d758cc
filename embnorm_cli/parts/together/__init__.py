"""--together: compare each image with the rest of its batch."""
