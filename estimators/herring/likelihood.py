"""The objective that a run's design asks for."""

from estimators.herring.her import HerModel
from estimators.herring.ls import LsModel
from estimators.herring.model import Model, Setup


def model_of(setup: Setup) -> Model:
    return (LsModel if setup.run.design.form == "ls" else HerModel)(setup)
