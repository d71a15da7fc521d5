"""The files by species, year, season and age, which make up the parameters."""

import numpy as np

from mse.arrays import Array, Ints, ratio
from mse.errors import InputError, located
from mse.tables.cells import NON_NEGATIVE
from operating_models.sms.parameters import Layout, Parameters, Species
from operating_models.sms.reader import control as columns
from operating_models.sms.reader.control import Control
from operating_models.sms.reader.folder import END, Folder

_NONE = -1


def file_order(control: Control) -> Ints:
    """For each species of the model, where stocks come first, its position in the files."""
    return np.roll(np.arange(control.n_species), -control.n_others)


def read_layout(folder: Folder, control: Control) -> Layout:
    names = folder.names("species_names.in", control.n_species)
    if len(set(names)) < len(names):
        raise InputError(f"{folder.file('species_names.in')}: give each species its own name.")
    species = []
    for s, i in enumerate(file_order(control)):
        row, assessed = control.table[i], s < control.n_stocks
        first, last = control.mean_f_ages[s].tolist() if assessed else (0, 0)
        species.append(
            Species(
                name=names[i],
                last_age=int(row[columns.LAST_AGE]),
                assessed=assessed,
                plus_group=assessed and bool(row[columns.PLUS]),
                predator=bool(row[columns.PREDATOR]),
                prey=bool(row[columns.PREY]),
                mean_f_ages=(first, last),
            )
        )
    return Layout(tuple(species), control.n_seasons, control.recruit_season)


class AtAge:
    """Reads each file to (year, season, class). Problems are raised together by `parameters`."""

    def __init__(self, folder: Folder, control: Control, layout: Layout) -> None:
        self._folder, self._control, self._layout = folder, control, layout
        self._in_file = file_order(control)[layout.species]
        self._problems: list[str] = []
        self._stocks = range(control.n_others, control.n_species)
        self.catch = self._read("canum.in", "catch numbers", self._stocks, masked=False)
        self.ration_exponent = np.zeros((layout.n_seasons, control.n_species))

    def parameters(self) -> Parameters:
        control, stocks = self._control, self._stocks
        weight = self._given("west.in", "stock weights", range(control.n_species))
        catch_weight = self._read("weca.in", "catch weights", stocks, masked=False, lenient=True)
        catch_weight = self._sum_annual_catches(catch_weight.clip(0))
        total_m = self._given("natmor.in", "natural mortality", stocks)
        nothing, others = np.zeros_like(weight), range(control.n_others)
        m1, inside, ration, given = total_m, nothing, nothing, nothing
        landed = np.ones_like(weight)
        if control.discards:
            shares = self._read("proportion_landed.in", "proportions landed", stocks, lenient=True)
            landed = np.where(self._layout.alive & self._layout.is_assessed, shares.clip(0, 1), 1.0)
        if control.predation:
            m1 = self._given("natmor1.in", "residual mortality", stocks)
            inside = np.ones_like(weight) * self._layout.alive
            if self._folder.has(name := "n_proportion_m2.in"):  # runs before 2017 lack it
                inside = self._given(name, "shares in the predation area", stocks)
            ration = self._ration(weight)
        if control.predation and others:
            given = self._read("other_pred_N.in", "predator numbers", others).clip(0)
        maturity = self._given("propmat.in", "proportions mature", stocks, most=1.001)
        if self._problems:
            raise InputError(*self._problems)
        return Parameters(
            layout=self._layout,
            first_year=int(control.years[0]),
            weight=weight,
            catch_weight=catch_weight,
            landed=landed,
            maturity=maturity,
            m1=m1,
            total_m=total_m,
            inside=np.where(self._layout.is_assessed, inside, 1.0),
            ration=ration,
            other_numbers=given,
        )

    def _read(
        self,
        name: str,
        item: str,
        species: range,
        *,
        masked: bool = True,
        lenient: bool = False,
        most: float = np.inf,
    ) -> Array:
        """Only stocks' ages from 1 are checked: other cells may hold any negative filler."""
        control, layout = self._control, self._layout
        shape = len(species), len(control.years), layout.n_seasons, control.n_columns
        result = np.zeros((*shape[1:3], layout.size))
        held = np.flatnonzero(np.isin(self._in_file, species))
        cells = self._in_file[held] - species.start, slice(None), slice(None), layout.age[held]
        with located("", self._problems):
            numbers = self._folder.numbers(name)
            values = numbers.array(item, *shape)
            checked = np.zeros(shape, dtype=bool)
            checked[cells] = (layout.is_assessed & (layout.age > 0))[held, None, None]
            bad = ((values < 0) & (values != _NONE) & (not lenient)) | (values > most)
            limit = "0 or more" if most == np.inf else f"0 to {most:.0f}"
            numbers.refuse(checked & bad, f"{limit}, or {_NONE} for none")
            numbers.finish(END, optional=True)
            result[..., held] = values[cells].transpose(1, 2, 0)
        return result * layout.alive if masked else result

    def _given(self, name: str, item: str, species: range, most: float = np.inf) -> Array:
        values, layout = self._read(name, item, species, most=most), self._layout
        gaps = layout.by_stock((values < 0).sum(axis=(0, 1)) * (layout.age > 0))
        self._folder.notes += [
            f"{name} has no value for {layout.names[s]} in {gaps[s]} cells. They are taken as 0."
            for s in np.flatnonzero(gaps)
        ]
        return values.clip(0)

    def _sum_annual_catches(self, weight: Array) -> Array:
        """Into the season of recruitment. Returns the catch weights that go with that."""
        layout, season = self._layout, self._layout.recruit_season
        annual, total = layout.by_class(self._control.annual) > 0, self.catch.sum(axis=1)
        mean = np.where(total > 0, ratio((self.catch * weight).sum(1), total), weight[:, season])
        in_one = total[:, None] * (np.arange(layout.n_seasons) == season)[:, None]
        self.catch = np.where(annual, in_one, self.catch) * layout.alive
        return np.where(annual, mean[:, None].clip(0), weight) * layout.alive

    def _ration(self, weight: Array) -> Array:
        """As given, or a W^b (Vinther and Lewy 2012, Eq. 14)."""
        control, predators = self._control, range(self._control.n_predators)
        if not control.ration_from_weight:
            return self._given("consum.in", "rations", predators)
        terms = np.zeros((control.n_species, control.n_seasons, 2))
        with located("", self._problems):
            shape = len(predators), control.n_seasons, 2
            terms[predators] = self._folder.array(
                "consum_ab.in", "a and b of a W^b", *shape, allowed=NON_NEGATIVE
            )
        self.ration_exponent = terms[file_order(control), :, 1].T
        factor, exponent = terms[self._in_file].T
        return np.where(weight > 0, factor * weight**exponent, 0.0)
