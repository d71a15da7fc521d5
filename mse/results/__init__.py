"""Results: the store of a run, its summary, and the files of a fit."""
