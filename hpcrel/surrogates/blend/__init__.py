"""A Gaussian process that blends polynomial and stationary kernels, and picks its scale of g."""
