import pytest

import mse
from tests.experiments import PERFECT, SPECIES, experiment, small_model


@pytest.mark.parametrize("model", ["ceattle", "sms"])
def test_too_many_classes_are_refused_with_the_limit(model):
    species = {f"Fish {i}": SPECIES["Prey"] | {"last_age": 100} for i in range(31)}
    given = experiment(model=small_model(type=model, species=species))
    with pytest.raises(mse.InputError, match=r"have 3,1\d\d classes .* up to 3,000"):
        mse.check(given)


def test_too_many_pairings_are_refused_with_the_limit():
    given = experiment({"capped": PERFECT | {"grid": {"catch_cap": [*range(1, 1001)]}}})
    given["scenarios"]["base"]["grid"] = {"weight": [*range(1, 22)]}
    with pytest.raises(mse.InputError, match=r"21 scenarios under 1,000 .* up to 20,000 pairings"):
        mse.check(given)
