"""Observations in the common schema, saved as a folder of CSV files or as NetCDF.

Both hold the same tables, so one reader checks both.
"""
