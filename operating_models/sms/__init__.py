"""SMS (Vinther and Lewy 2012): ages, seasons and size-selective predation."""

from operating_models.sms.operating_model import Sms

__all__ = ["Sms"]
