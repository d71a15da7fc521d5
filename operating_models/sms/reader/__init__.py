"""The reader of an SMS run's folder."""

from operating_models.sms.reader.assemble import read, read_fitted

__all__ = ["read", "read_fitted"]
