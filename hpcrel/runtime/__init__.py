"""The evaluator, which is the one door to the model, and its back ends."""
