"""A ready Dask client: local, CUDA, Slurm or an address."""
