"""Simulators (formulas, Python functions, external solvers, the pile) and limit states."""
