"""Other programs' assessments, read into the common schema with their estimates."""

from mse.importing.sources import imported, recognise

__all__ = ["imported", "recognise"]
