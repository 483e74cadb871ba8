"""Many estimates, summed up as one result."""
