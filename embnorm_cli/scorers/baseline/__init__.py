"""Compare a screenshot with one baseline, and pass what only renders differently."""
