import numpy as np

from operating_models.ceattle.predation import Bioenergetics
from tests.experiments import pairing, replicate, small_model


def test_warming_raises_rations_by_their_q10():
    warm = pairing(model=small_model(climate={"temperature": 15.0})).biology.stocks[1].ration
    np.testing.assert_allclose(warm[-1], 2 * warm[0])
    np.testing.assert_allclose(warm[0], 3 * pairing().biology.stocks[1].weight[0] ** 0.8)
    eaten = replicate(model=small_model(climate={"temperature": 15.0}))["eaten"][0, 0]
    assert 1.5 < eaten / replicate()["eaten"][0, 0] < 2


def test_the_dome_response_peaks_at_its_optimum_and_ends_at_its_maximum():
    feeding = Bioenergetics(
        response="dome",
        foraging=np.ones((1, 1, 1)),
        q10=2.6,
        optimum_temperature=10,
        maximum_temperature=15,
    )
    below, peak, above, hot = feeding.scaling(np.array([9.9, 10, 10.1, 16]))
    assert (peak, hot) == (1, 0)
    assert max(below, above) < 1
