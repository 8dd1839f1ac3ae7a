"""Dask workers on a batch system: as jobs of their own, or on the nodes of the job that qnetopt runs in."""
