"""Active learning: the training set, and the rules that choose its next points."""
