"""What estimators share: a tape of compiled stages, an optimiser, and the estimator around them."""
