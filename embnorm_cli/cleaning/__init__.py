"""Take out of a scene what is no picture: fill that no tag declares, and single bad pixels."""
