"""The estimators, one to a file, in standard normal space."""
