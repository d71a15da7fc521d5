from types import SimpleNamespace

import numpy as np
import pytest

from mse.contracts import Advice, Projection
from mse.loop.advice import Decision, expected_ssb


@pytest.mark.parametrize("before_spawning", [(0.0, 0.0), (0.0, 0.5), (1.0, 1.0)])
def test_the_expected_ssb_follows_the_quota_where_fishing_comes_before_spawning(before_spawning):
    biomass, quota = np.array([100.0, 40.0]), np.array([30.0, 4.0])

    def project(f):
        return Projection(-biomass * np.expm1(-f), biomass * np.exp(-f * before_spawning))

    assessment = SimpleNamespace(forecast=SimpleNamespace(project=project))
    found = expected_ssb(assessment, Decision.of(Advice("catch", quota)))
    np.testing.assert_allclose(found, biomass * (1 - quota / biomass) ** before_spawning)
