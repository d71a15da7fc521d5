"""Self-tests and cross-tests: refits to data simulated from a fit."""
