"""Native files: their options, and bad input."""

import numpy as np
import pytest

from mse.errors import InputError
from operating_models.hydra import Hydra
from operating_models.hydra.dynamics import replay
from tests import hydra_files
from tests.hydra_files import YEARS, items, read, write


def test_the_other_oddities_can_be_turned_off(tmp_path):
    folder = write(tmp_path, phimax=6.3)
    original = read(folder)
    system = read(folder, oddities=dict.fromkeys(Hydra.FileOptions().oddities.model_dump(), False))
    life, rates = system.life, system.life.rates(system.covariates)
    assert (original.life.steps, life.steps, rates.first_steps) == (6, 7, 7)
    assert rates.growth[0, 8] * 7 == pytest.approx(0.3 / np.log(50 / 40))
    np.testing.assert_array_equal(life.m1, original.life.m1)
    assert 0.01 < rates.maturity[0, 1] < 0.5
    gap = np.log(life.weight[1, 3] / life.weight[0, 1] / 0.5)
    assert life.feeding.preference[0, 1, 1, 3] == pytest.approx(np.exp(-(gap**2) / 8))
    assert system.community.is_large.sum(axis=1).tolist() == [3, 1, 2]
    assert (replay(system).recruits[0] > 0).all()


def test_another_of_the_files_curves_can_be_chosen(tmp_path):
    chosen = read(write(tmp_path / "a"), recruitment_form={"2": "shepherd"})
    written = read(write(tmp_path / "b", recruitment_type=[5, 6, 7]))
    np.testing.assert_array_equal(replay(chosen).recruits, replay(written).recruits)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_other_systems_save_them(tmp_path, encoding):
    plain, other = write(tmp_path / "plain"), tmp_path / "other" / "Input"
    other.mkdir(parents=True)
    for path in plain.iterdir():
        text = "# Température °C\n" + path.read_text().replace(" ", "\t").replace("\n", " # x\r\n")
        (other / path.name.upper()).write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(replay(read(other.parent)).end, replay(read(plain)).end)


def test_one_of_several_areas_is_chosen(tmp_path):
    one = items()
    by_area = (
        "observed effort stomachs temperature female d h theta nu omega psi kappa linf k "
        "intake_alpha intake_beta m1 eats mu b0 multiplier discarded survival targets resident "
        "outside initial unused log_mean deviations recruitment_sd q survey_q survey_sd "
        "catch_sd"
    )
    two = {name: np.stack([one[name] / 2, one[name]]) for name in by_area.split()}
    two |= {
        "curves": np.stack([one["curves"] / 2, one["curves"]], axis=2),
        "sizes": [0, YEARS, 3, 4, 2, 2, 1],
    }
    folder = write(tmp_path / "two", **two)
    np.testing.assert_array_equal(
        replay(read(folder, area=2)).end, replay(read(write(tmp_path / "one"))).end
    )
    with pytest.raises(InputError, match="set area to one of the file's areas, 1 to 2"):
        read(folder)


@pytest.mark.parametrize(
    ("changes", "messages"),
    [
        (
            {"resident": [1, 1.2, 1], "q": -np.ones((3, 2))},
            ["dat, line", "resident fraction", "fishery q"],
        ),
        ({"recruitment_type": [5, 12, 7]}, ["recruitment type", "found 12"]),
        ({"linf": [100, 30, 25]}, ["species 3 cannot grow", "above 30 cm"]),
        ({"catch_sd": [0, 0]}, ["hydra_sim.pin", "ends after 2 of the 6"]),
        ({"output": [0, 1]}, ["54321"]),
    ],
)
def test_mistakes_are_named(tmp_path, changes, messages):
    with pytest.raises(InputError) as caught:
        read(write(tmp_path, **changes))
    assert all(message in str(caught.value) for message in messages), caught.value


def test_missing_files_and_wrong_names(tmp_path):
    with pytest.raises(InputError, match=r"there is no hydra_sim\.dat"):
        read(tmp_path)
    folder = write(tmp_path / "run")
    with pytest.raises(InputError, match="species_names: give 3 different names"):
        read(folder, species_names=["Cod", "Cod", "Dab"])
    with pytest.raises(InputError, match="bins can only be used with species"):
        hydra_files.model(data=folder, bins=4)
    (folder / "hydra_sim.pin").unlink()
    with pytest.raises(InputError, match=r"there is no hydra_sim\.pin"):
        read(folder)


def test_a_replay_warns_that_it_leaves_out_the_files_control_rule(tmp_path):
    with pytest.warns(UserWarning, match="control rule is not applied"):
        Hydra.hindcast(write(tmp_path, assessment=[1, 0]), Hydra.FileOptions())
