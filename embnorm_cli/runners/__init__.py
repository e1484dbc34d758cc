"""Many jobs at once: in processes, or on Dask."""
