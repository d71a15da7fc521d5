"""A plug-in may return its own subclass of a contract's class, or pandas' arrays."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mse.arrays import is_finite
from mse.contracts import Advice, Assessment, Streams
from mse.loop.replicate import run_replicate
from tests.experiments import pairing


@dataclass(frozen=True, kw_only=True, slots=True)
class WithQuota(Assessment):
    quota: float


@dataclass(frozen=True, slots=True)
class OwnAdvice(Advice):
    reason: str = ""


def test_their_own_fields_reach_the_rule(monkeypatch):
    own, reasons = pairing(), []
    assess = type(own.estimator).assess

    def advise(rule, assessment, past):
        reasons.extend(advice.reason for advice in past[-1:])
        return OwnAdvice(rule.advises, np.full(2, assessment.quota), reason="given")

    monkeypatch.setattr(
        type(own.estimator), "assess", lambda *given: WithQuota(**vars(assess(*given)), quota=0.1)
    )
    monkeypatch.setattr(type(own.rule), "advise", advise)
    record = run_replicate(own, Streams(1, 1))
    assert not record.failures, record.failures[0].traceback
    assert reasons == ["given"] * (len(own.years) - 1)


def test_a_series_is_checked_like_an_array():
    assert is_finite(pd.Series([1.0, 0.0])) and not is_finite(pd.Series([1.0, np.nan]))
