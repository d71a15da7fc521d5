"""Equations that the models share: mortality, predation, recruitment and per-recruit analysis."""
