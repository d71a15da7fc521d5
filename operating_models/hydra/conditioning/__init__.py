"""Conditioning Hydra on its own files or on life histories."""
