"""Performance metrics: their settings, the standard ones, and their means over replicates."""
