"""The one Gaussian process. `fitting.tune` chooses its settings, and `process` predicts."""
