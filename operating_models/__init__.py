"""Operating models: each model's equations, and the reader of its native files."""
