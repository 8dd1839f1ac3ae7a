"""Getting runs made: threads, child processes and Dask. It knows nothing of searches or their folders."""
