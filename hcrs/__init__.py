"""Harvest control rules, one family to a file."""
