"""Alaska's catch-conditioned herring models, LS and HER."""

from operating_models.herring.operating_model import Herring

__all__ = ["Herring"]
