"""Dask workers: on this machine, behind a running scheduler, or as SLURM jobs."""
