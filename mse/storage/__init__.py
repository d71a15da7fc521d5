"""Where output goes, and writing it safely."""
