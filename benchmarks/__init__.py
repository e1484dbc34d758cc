"""Measurements of quality and speed. Run each as `python -m benchmarks.NAME`."""

import os

# As in the command: processes and our own threads share the work, not BLAS.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
