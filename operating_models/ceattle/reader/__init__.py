"""Reads Rceattle's input: a workbook, an R list or a folder of CSV files."""

from operating_models.ceattle.reader.assemble import CeattleData, read

__all__ = ["CeattleData", "read"]
