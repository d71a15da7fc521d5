"""The two objectives: LS's sums of squares and HER's likelihood."""

from estimators.herring.data import FitInputs
from estimators.herring.likelihood.her import HerLikelihood
from estimators.herring.likelihood.ls import LsLikelihood
from estimators.herring.likelihood.objective import Likelihood


def likelihood_of(inputs: FitInputs) -> Likelihood:
    return (LsLikelihood if inputs.structure.form == "ls" else HerLikelihood)(inputs)
