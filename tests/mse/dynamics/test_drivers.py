import numpy as np
import pytest

from mse import InputError
from mse.contracts import Streams
from mse.dynamics.climate import Course
from mse.dynamics.drivers import DriverOptions, Drivers
from tests.experiments import PERFECT, pairing, replicate, small_model


def drivers(years=range(2030, 2034), **settings):
    return Drivers(DriverOptions(**settings), ["A", "B"], {"T": np.array([3.0, 5.0])}, years)


@pytest.mark.parametrize(
    ("course", "expected"),
    [
        ({}, [4, 4, 4, 4]),
        (6, [6, 6, 6, 6]),
        ([5, 7], [5, 7, 7, 7]),
        ({"offset": 1, "trend": 0.5}, [5.5, 6, 6.5, 7]),
    ],
)
def test_courses(course, expected):
    assert drivers(climate={"T": course}).expected.covariates["T"].tolist() == expected


def test_a_course_from_a_file_as_a_spreadsheet_saves_it(tmp_path):
    file = tmp_path / "climate.csv"
    rows = "".join(f"{year};1;{year - 2025},5\r\n" for year in range(2028, 2034))
    file.write_bytes(f"Projections\r\n YEAR ;low;SSP 585\r\n{rows}".encode("utf-16"))
    course = {"T": {"file": file, "column": "ssp 585"}}
    assert drivers(climate=course).expected.covariates["T"].tolist() == [5.5, 6.5, 7.5, 8.5]
    with pytest.raises(InputError, match=r"climate\.csv.*no value for 2034-2035"):
        drivers(range(2030, 2036), climate=course)


def test_climate_noise_is_stationary_and_a_longer_run_only_extends_it():
    course = {"T": {"sd": 2, "autocorrelation": 0.7}}
    short = drivers(climate=course)
    draws = np.array([short.draw(Streams(1, r)).covariates["T"] for r in range(3000)])
    np.testing.assert_allclose(draws.std(axis=0), 2, rtol=0.05)
    assert np.corrcoef(draws.T)[2, 3] == pytest.approx(0.7, abs=0.03)
    longer = drivers(range(2030, 2050), climate=course).draw(Streams(1, 0))
    np.testing.assert_array_equal(longer.covariates["T"][:4], draws[0])


def test_other_predators_vary_about_their_course_except_in_a_calm_run():
    courses = {"Seal": Course(values=[2, 1], sd=0.3), "Gull": Course(trend=-0.4)}
    own = Drivers(DriverOptions(), ["A"], {}, range(2030, 2034), courses)
    draws = [own.draw(Streams(1, r)).predator_abundance for r in range(3000)]
    seals = np.array([draw["Seal"] for draw in draws])
    np.testing.assert_allclose(seals.mean(axis=0), [2, 1, 1, 1], rtol=0.02)
    np.testing.assert_allclose(np.log(seals).std(axis=0), 0.3, rtol=0.05)
    np.testing.assert_allclose(draws[0]["Gull"], [0.6, 0.2, 0, 0])
    assert not own.draw(Streams(1, 1, calm=True)).predator_abundance


def test_changes_multiply_within_their_years():
    changes = [
        {
            "of": "recruitment",
            "species": ["B"],
            "factor": 0.5,
            "first_year": 2031,
            "last_year": 2032,
        },
        {"of": "natural_mortality", "trend": 0.1},
    ]
    forcing = drivers(changes=changes).expected
    assert forcing.recruitment.T.tolist() == [[1, 1, 1, 1], [1, 0.5, 0.5, 1]]
    np.testing.assert_allclose(forcing.natural_mortality[:, 0], 1.1 ** np.arange(1, 5))


def test_changes_reach_the_truth_but_not_the_assessor():
    shift = {"of": "recruitment", "factor": 0.5, "first_year": 2028}
    ratio = replicate(model=small_model(changes=[shift]))["recruits"] / replicate()["recruits"]
    np.testing.assert_allclose(ratio[:, 0], [1, 1, 0.5, 0.5, 0.5])
    model = small_model(changes=[{"of": "natural_mortality", "factor": 2}])
    own = pairing(PERFECT, model=model)
    assert own.model.forecast(own.model.start(Streams(1, 1))).m1[0] == 0.6
    assert own.biology.stocks[0].residual_mortality[-1, 0, 0] == 0.3
