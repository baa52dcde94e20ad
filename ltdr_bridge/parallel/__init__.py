"""Running independent tasks here, in workers or on a Dask cluster."""
