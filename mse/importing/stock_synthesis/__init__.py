"""Stock Synthesis 3.30: its report, and the age compositions of its data file."""
