"""The reader of hydra_sim's files."""
