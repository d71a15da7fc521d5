"""Reading the folder of an LS or HER run."""

from operating_models.herring.reader.folder import has_parameters, read, replayed

__all__ = ["has_parameters", "read", "replayed"]
