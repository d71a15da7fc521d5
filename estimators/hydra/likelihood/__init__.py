"""Hydra's objectives: one for any observations, and the estimation version's for its own runs."""
