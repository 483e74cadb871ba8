"""What follows from a run's weighted samples, at no further call."""
