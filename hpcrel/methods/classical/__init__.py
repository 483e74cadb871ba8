"""Methods that call the model alone, from FORM to subset simulation."""
