"""A run's folder: the journal, run.h5 and their format versions."""
