"""Methods for stochastic models and data sets."""
