"""Read images, and write outputs whole and stamped. Knows no mathematics."""
