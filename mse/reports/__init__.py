"""Reports for people: self-contained HTML pages, their figures, and what the terminal shows."""
