"""Tables and simulator output into HDF5, and streaming reads from it."""
