"""Readers of the files that people keep runs in."""
