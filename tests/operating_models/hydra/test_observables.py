import numpy as np

from operating_models.hydra.dynamics import replay
from operating_models.hydra.observables import all_indicators
from tests.hydra_files import read, write


def test_variability_and_status_indicators(tmp_path):
    system = read(write(tmp_path, b0=[1e9, 1, 1]))
    found = all_indicators(system, replay(system))
    assert not found["biomass_sd"][:2].any()
    np.testing.assert_allclose(found["landings_sd"][6], found["landings"][4:7].std(axis=0))
    assert found["species_low"][-1].tolist() == [1, 0, 0]
    assert found["guild_low"][-1].tolist() == [1, 0, 1]
