"""The surrogate of a model that shows each of its checks."""
