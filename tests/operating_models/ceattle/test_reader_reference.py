"""The real files, against their own cells and the reference fits."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from python_calamine import CalamineWorkbook

from mse.errors import InputError
from operating_models.ceattle.reader import read
from tests.workbooks import plain, save_csv

FITS = {
    "BS2017SS.xlsx": "bering_single",
    "BS2017MS.rda": "bering_multi",
    "GOAatf.rda": "goa_arrowtooth",
    "GOApollock.rda": "goa_pollock",
}
GEORGES_BANK = "GeorgesBank3sppTrijoulet.xlsx"


def arrays(part):
    if isinstance(part, np.ndarray):
        yield part
    elif dataclasses.is_dataclass(part) or isinstance(part, tuple):
        for item in part if isinstance(part, tuple) else vars(part).values():
            yield from arrays(item)


@pytest.mark.parametrize("name", [*FITS, GEORGES_BANK])
def test_arrays_are_ready_for_compiled_code(reference, name):
    for array in arrays(read(reference / "ceattle" / name)):
        assert array.dtype in (np.float64, np.int64, np.bool_)
        assert array.flags.c_contiguous
        assert np.isfinite(array).all()


@pytest.mark.parametrize(("name", "fit"), FITS.items())
def test_biology_gives_the_reference_biomass_from_the_reference_numbers(reference, name, fit):
    biology = read(reference / "ceattle" / name).dataset.biology
    at_age = pd.read_csv(reference / "ceattle" / fit / "at_age.csv")
    series = pd.read_csv(reference / "ceattle" / fit / "series.csv")
    for number, stock in enumerate(biology.stocks, start=1):
        rows = at_age[at_age.species == number].sort_values(["year", "sex", "age"])
        n, f, m1, m2, ration = (
            rows[column].to_numpy().reshape(stock.weight.shape)
            for column in ("N", "F", "M1", "M2", "ration")
        )
        expected = series[series.species == number]
        spawners = n * np.exp(-(f + m1 + m2) * stock.spawn_month / 12)
        assert_allclose(stock.residual_mortality, m1)
        assert_allclose((n * stock.weight).sum(axis=(1, 2)), expected.biomass)
        assert_allclose((spawners * stock.ssb_per_fish()).sum(axis=(1, 2)), expected.ssb)
        if fit == "bering_multi":
            assert_allclose(stock.ration, ration)


def test_bering_sea(reference):
    data = read(reference / "ceattle" / "BS2017SS.xlsx", predation=True)
    biology, observations = data.dataset.biology, data.dataset.observations
    assert biology.species == ("Pollock", "Cod", "Arrowtooth flounder")
    assert (biology.first_year, biology.last_year, data.dataset.notes) == (1979, 2017, ())
    assert observations.fleets[0].totals.value[0] == 935714
    assert observations.fleets[1].compositions[0].axis == "length"
    assert biology.fleets[1].age_length.shape == (1, 12, 25)
    assert biology.fleets[0].model.selectivity.flat_from_age == 8
    assert biology.fleets[6].fixed_selectivity[:4, 0, 0].tolist() == [2.5, 2.5, 2.5, 1]
    assert observations.mean_diet.shape == (45, 45)
    assert observations.mean_diet[0, 0] == 0.04979501


def test_arrowtooth_has_two_sexes_and_a_shared_selectivity(reference):
    path = reference / "ceattle" / "GOAatf.rda"
    data = read(path)
    (stock,), fleets = data.dataset.biology.stocks, data.dataset.biology.fleets
    assert stock.natural_mortality[0, :, 0].tolist() == [0.2, 0.35]
    assert [fleet.model.selectivity.group for fleet in fleets] == ["1", "1", "2"]
    (lengths,) = data.dataset.observations.fleets[2].compositions
    assert (lengths.sexes, lengths.shares.shape[1]) == ("joint", 52)
    assert stock.ration is None
    assert "no row for 1961-1976" in data.predation_problems[0]
    with pytest.raises(InputError, match="no row for 1961-1976"):
        read(path, predation=True)


def test_pollock_random_walks_given_as_text_are_on(reference):
    data = read(reference / "ceattle" / "GOApollock.rda")
    fleets = data.dataset.biology.fleets
    assert data.fleet_codes == (1, 2, 3, 4, 5, 6, 8)
    variations = [fleet.model.catchability.variation for fleet in fleets[:3]]
    assert variations == ["random_walk", "none", "random_walk"]
    assert fleets[-1].model.selectivity.variation == "rising_random_walk"
    assert [fleet.in_numbers for fleet in fleets[2:5]] == [False, True, True]


def test_georges_bank_opens_with_its_gaps_noted(reference):
    data = read(reference / "ceattle" / GEORGES_BANK)
    notes = "\n".join(data.dataset.notes)
    assert data.fleet_codes == (1, 2, 3, 5, 7, 8)
    assert data.dataset.biology.fleets[2].model.fold_ages == (1, 6)
    assert "fleet 1 (Cod) has no catch for 1973-1977, 2008-2014" in notes
    assert "Wt_index 6 has a weight of 0 at age 1" in notes
    assert "no diet share above 0" in data.predation_problems[0]


def test_bering_sea_as_european_csv_files(reference, tmp_path):
    path = reference / "ceattle" / "BS2017SS.xlsx"
    workbook = CalamineWorkbook.from_path(path)
    book = {name: workbook.get_sheet_by_name(name).to_python() for name in workbook.sheet_names}
    folder = save_csv(book, tmp_path, encoding="utf-16", delimiter=";", decimal=",")
    assert plain(read(folder)) == plain(read(path))
