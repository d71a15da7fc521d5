"""Other programs' assessments, read into the common schema with their estimates."""

from mse.importing.sources import imported, opened, recognise

__all__ = ["imported", "opened", "recognise"]
