"""Other programs' assessments, read into the common schema with their estimates."""
