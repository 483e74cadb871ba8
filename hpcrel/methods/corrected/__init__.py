"""Methods that correct a surrogate's probability with fresh calls of the model."""
