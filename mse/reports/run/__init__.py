"""The policy comparison report of a run."""
