"""Where tasks run: in this process, on MPI ranks or on Dask workers."""
