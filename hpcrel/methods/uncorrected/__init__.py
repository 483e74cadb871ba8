"""Methods that sample a surrogate, and whose interval leaves its error out."""
