"""Find the inputs, make a job of each, and run the jobs: here, in workers or on Dask."""
