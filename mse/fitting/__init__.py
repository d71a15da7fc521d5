"""What estimators share: a tape of compiled stages, likelihood terms, an optimiser, a verdict."""
