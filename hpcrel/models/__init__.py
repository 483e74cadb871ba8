"""Limit-state models: formulas, Python functions and the pile."""
