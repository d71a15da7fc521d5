"""Estimators: from observations to an assessment."""
