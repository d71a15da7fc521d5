"""Stock Synthesis 3.30: its report, and the age compositions of its data file."""

from mse.importing.stock_synthesis.reader import read
from mse.importing.stock_synthesis.report import reports_in

__all__ = ["read", "reports_in"]
