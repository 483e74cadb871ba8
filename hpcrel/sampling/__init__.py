"""Designs, line searches and other building blocks of the methods."""
