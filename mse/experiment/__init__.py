"""Experiments: their file, the plug-ins they name, and the checks made before any run."""
