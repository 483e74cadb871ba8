"""How variables depend on one another."""
