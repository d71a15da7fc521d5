"""The stomach contents, and what they tell of the sizes that each predator eats."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from mse.arrays import Array, Ints, Mask
from mse.errors import InputError
from mse.tables.cells import ANY, NON_NEGATIVE, POSITIVE, Range
from operating_models.sms.parameters import Layout
from operating_models.sms.predation import Diets
from operating_models.sms.reader.at_age import file_order
from operating_models.sms.reader.control import Control
from operating_models.sms.reader.folder import END, Folder
from operating_models.sms.reader.trees import Tree

YEAR, SEASON, AREA, PREDATOR, SIZE, PREY = range(6)
SPECIES, AGE = 3, 4  # the levels at which the key's tree differs
_OTHER_FOOD = -1
_INDEX = "stom_struc_at_length.in"


class Stomachs:
    """By sample or by cell, with species numbered as in the model."""

    def __init__(self, folder: Folder, control: Control, layout: Layout) -> None:
        self._folder, self._control, self._layout = folder, control, layout
        self._position = np.append(_OTHER_FOOD, np.argsort(file_order(control)))
        self._when = [("year", Range(0, 9999)), ("season", Range(1, layout.n_seasons))]
        self._when.append(("area", Range(1, 1)))
        levels = [("predator", Range(1, control.n_predators)), ("size class", Range(0, 999))]
        levels.append(("prey", Range(0, control.n_species)))
        self._tree = tree = Tree(folder, _INDEX, [*self._when, *levels], labelled=SIZE)
        tree.numbers.finish(END, optional=True)
        self._in_file = tree.label(PREDATOR, SIZE) - 1
        self.predator, self.sample = self._position[self._in_file + 1], tree.rows(SIZE)
        self.prey = self._position[tree.label(PREY)]
        self._first_cells = np.searchsorted(self.sample, np.arange(len(self.predator)))
        self._check_prey()
        self._share = self._by_cell(
            "stomcon_at_length.in", "shares of the diet", Range(-0.01, 1.01)
        )
        self._prey_weight = self._by_cell("stomweight_at_length.in", "prey weights")
        self._level = self._by_cell("N_haul_at_length.in", "sampling levels")[self._first_cells]
        kind, own = self._by_cell("stomtype_at_length.in", "types"), self._in_file[self.sample]
        self._valid = (self.prey >= 0) & (self._share >= control.least_share[own])
        self._valid &= (
            (kind <= control.last_type[own]) & (self._prey_weight > 0) & (self._share > 0)
        )
        shape = control.n_species, 2
        terms = folder.array("Length_weight_relations.in", "a and b", *shape, allowed=NON_NEGATIVE)
        self._a, self._b = terms[self._in_file].T
        self._length = self._by_sample("stom_pred_length_at_sizecl.in", "lengths", POSITIVE)
        self._weight = self._a * self._length**self._b

    def _by_cell(self, name: str, item: str, allowed: Range = ANY) -> Array:
        return self._folder.array(name, item, len(self.sample), allowed=allowed)

    def _by_sample(self, name: str, item: str, allowed: Range) -> Array:
        return self._folder.array(name, item, len(self.predator), allowed=allowed)

    def _check_prey(self) -> None:
        others = np.flatnonzero(self.prey == _OTHER_FOOD)
        if not np.array_equal(others, self._first_cells):
            raise InputError(
                f"{self._folder.file(_INDEX)}: each sample's prey must start with other food, "
                "as the row 0 0 0, and hold it only once."
            )
        if (self.prey >= self._layout.n_assessed).any():
            raise InputError(f"{self._folder.file(_INDEX)}: other predators cannot be prey.")

    def pairs(self) -> Mask:
        """(predator, prey): whether the pair occurs."""
        pairs, fish = np.zeros((self._control.n_species,) * 2, dtype=bool), self.prey >= 0
        pairs[self.predator[self.sample[fish]], self.prey[fish]] = True
        return pairs

    def size_ratios(self) -> tuple[Array, Array]:
        """(predator, prey): the least and the greatest weight ratio seen, in any sample."""
        shape, sample = (self._control.n_species,) * 2, self.sample[self._valid]
        least, greatest = np.full(shape, np.inf), np.zeros(shape)
        pair = self.predator[sample], self.prey[self._valid]
        ratios = self._weight[sample] / self._prey_weight[self._valid]
        np.minimum.at(least, pair, ratios)
        np.maximum.at(greatest, pair, ratios)
        return least, greatest

    def reference_weights(self) -> Array:
        """By species: that of the smallest predator sampled, in whole millimetres."""
        weights = np.full(self._control.n_species, np.inf)
        np.minimum.at(weights, self.predator, self._a * np.floor(self._length) ** self._b)
        return np.where((weights > 0) & (weights < np.inf), weights, 1.0)

    @cached_property
    def included(self) -> Mask:
        control, tree = self._control, self._tree
        modelled = np.isin(tree.label(YEAR, SIZE), control.years)
        if not control.selects_samples:
            return modelled
        size = tree.labels[SIZE] - tree.labels[SIZE].min()
        shape = control.n_predators, control.n_seasons, size.max() + 1, len(tree.labels[YEAR])
        flags = self._folder.array("incl_stom.in", "1 or more where included", *shape)
        own = flags[self._in_file, tree.label(SEASON, SIZE) - 1, size, tree.rows(YEAR, SIZE)]
        return modelled & (own >= 1)

    @cached_property
    def concentration(self) -> Array:
        """By sample. NaN for a predator that lacks any of its values."""
        if not self._control.given_concentration:
            return np.full(len(self.predator), np.nan)
        given = self._by_sample("stom_pred_dirchlet.in", "concentrations", ANY)
        return np.where(np.isin(self.predator, self.predator[given <= 0]), np.nan, given)

    def precision_bounds(self) -> Array:
        control, bounds = self._control, np.full((self._control.n_species, 2), np.nan)
        for i in np.unique(self._in_file[np.isnan(self.concentration)]):
            levels = control.level_factor[i] * self._level[self.included & (self._in_file == i)]
            if (levels <= 0).any():
                path = self._folder.file("N_haul_at_length.in")
                raise InputError(f"{path}: each included sample needs a sampling level above 0.")
            levels = levels if len(levels) else np.ones(1)
            lower = 1.00000001 / min(
                levels.min(), control.level_factor[i] * control.highest_level[i]
            )
            upper = (control.most_concentration[i] + 1) / levels.max()
            bounds[self._position[i + 1]] = lower, upper if upper > lower else 1.1 * lower
        return bounds

    def diets(self) -> Diets:
        """Shares are summed over a prey's sizes, and not rescaled after cells are dropped."""
        control, tree, own = self._control, self._tree, self._in_file
        small = (
            self._prey_weight / self._weight[self.sample] <= control.largest_prey[own][self.sample]
        )
        used = (self._valid & small) | (self.prey == _OTHER_FOOD)
        width = control.n_species + 1
        items, item = np.unique((self.sample * width + self.prey + 1)[used], return_inverse=True)
        share, fish = np.bincount(item, self._share[used]), used & (self.prey >= 0)
        # As in SMS, a negligible share of other food has its logarithm taken as 0.
        negligible = (share < control.least_share[own][items // width]) | (share <= 0)
        return Diets(
            year=tree.label(YEAR, SIZE) - control.years[0],
            season=tree.label(SEASON, SIZE) - 1,
            predator=self.predator,
            predator_weight=self._weight,
            level=control.level_factor[own] * np.minimum(self._level, control.highest_level[own]),
            concentration=self.concentration,
            sample=items // width,
            log_share=np.log(np.where(negligible, 1.0, share)),
            item=item[fish[used]],
            prey=self.prey[fish],
            prey_weight=self._prey_weight[fish],
            key=self._key(fish),
        ).where(self.included)

    def _key(self, cells: Mask) -> csr_array:
        layout = self._layout
        levels = [("species", Range(1, self._control.n_species)), ("age", Range(0, 999))]
        key = Tree(self._folder, "alk_stom.in", [*self._when, *levels])
        shares = key.numbers.array("shares at length", len(key.length_class), allowed=NON_NEGATIVE)
        key.numbers.check()
        species, age = self._position[key.label(SPECIES)], key.label(AGE)
        known = age <= np.array([own.last_age for own in layout.members])[species]
        wanted = _where(self._tree, self.prey)[cells]
        places = np.concatenate([wanted, _where(key, species)[known]])
        distinct, rows = np.unique(places, axis=0, return_inverse=True)
        entries = rows.ravel()[len(wanted) :], (layout.starts[species] + age)[known]
        table = csr_array((shares[known], entries), shape=(len(distinct), layout.size))
        return table[rows.ravel()[: len(wanted)]]


def _where(tree: Tree, species: Ints) -> Ints:
    """By cell: its year, season, species and length class."""
    return np.column_stack([tree.label(YEAR), tree.label(SEASON), species, tree.length_class])
