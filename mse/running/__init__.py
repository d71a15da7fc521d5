"""Running blocks of replicates, in this process or on dask workers."""
