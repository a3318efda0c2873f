"""Many records: the plan, workers, Dask, and the output folder with its state."""
