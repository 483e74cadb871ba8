"""Cheap stand-ins for the model: arrays in, arrays out."""
