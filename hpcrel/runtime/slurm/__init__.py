"""Talking to SLURM."""
