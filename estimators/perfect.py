"""The estimator that makes no error."""

from mse.contracts import Assessment, Biology, Evidence, Options


class Perfect:
    """The truth itself, with the recruits of the year after its data."""

    needs = frozenset({"truth"})
    gives = frozenset({"truth", "forecast", "per_recruit", "f_at_age"})

    def __init__(self, options: Options, biology: Biology) -> None:
        pass

    def assess(self, evidence: Evidence) -> Assessment:
        assert evidence.truth is not None
        return evidence.truth
