"""Limit-state models: formulas, Python functions, external solvers and the pile."""
