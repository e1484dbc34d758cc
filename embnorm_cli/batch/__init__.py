"""Files in, records out: one image, or many on processes or a cluster."""
