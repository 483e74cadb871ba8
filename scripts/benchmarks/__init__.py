"""One module for each kind of work. Each has `rows()`, which yields `common.Row`."""
