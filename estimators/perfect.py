"""The estimator that makes no error."""

from mse.contracts import Assessment, Biology, Evidence, Options


class Perfect:
    """The truth itself, the advice year's recruits included."""

    needs = frozenset({"truth"})
    gives = frozenset({"truth", "forecast", "per_recruit"})

    def __init__(self, options: Options, biology: Biology) -> None:
        pass

    def assess(self, evidence: Evidence) -> Assessment:
        assert evidence.truth is not None
        return evidence.truth
