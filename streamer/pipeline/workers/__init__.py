"""The Dask cluster, and the tasks that run on it. Nothing on a worker opens the catalogue."""
