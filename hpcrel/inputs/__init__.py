"""Uncertain inputs and their maps to and from standard normal space."""
