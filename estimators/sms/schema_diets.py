"""SMS's stomach samples, from the yearly diets by age of the common schema."""

import numpy as np
from scipy.sparse import csr_array

from mse.arrays import Array, Ints, Mask, ratio
from mse.contracts import Dataset
from mse.errors import InputError
from operating_models.sms.feeding import Diets, Feeding
from operating_models.sms.preference import Preference
from operating_models.sms.system import System

# Mean shares of a diet: below the first a prey class counts as never eaten, and below the second
# it is pooled with other food, since a Dirichlet makes too much of shares near 0.
_EVER_EATEN, _OWN_ITEM = 1e-4, 0.01
_LEAST_SHARE = 1e-8
_PRECISION = (2.0, 1e9)
_OTHER_FOOD = 1e6  # tonnes, where none is given: only its ratio to vulnerabilities matters


def feeding_of(dataset: Dataset, system: System) -> Feeding:
    layout, n = system.layout, len(system.layout.names)
    year, shares, weight = _tables(dataset, system)
    size = system.weight[year, layout.n_seasons // 2]
    sampled = np.isfinite(shares.sum(axis=2)) & (system.ration[year].sum(axis=1) * size > 0)
    shares = np.where(sampled[..., None], shares, 0.0) * layout.is_assessed
    mean = ratio(shares.sum(axis=0), sampled.sum(axis=0)[:, None])
    ratios = ratio(size[..., None], size[:, None])
    known = _limits(system, year, sampled[..., None] & (mean > _EVER_EATEN) & (ratios > 0))
    if not known.vulnerability.any():
        raise InputError("predation: the diets hold none of the stocks. Turn it off.")
    food = np.array([stock.other_food or _OTHER_FOOD for stock in dataset.biology.food_web])
    limits = known.limits[np.ix_(layout.species, layout.species)]
    edible = (limits[..., 0] <= ratios) & (ratios <= limits[..., 2])
    listed = edible & (mean > _OWN_ITEM)
    sampled &= listed.sum(axis=2) > 0
    n_sizes = layout.total((sampled.sum(axis=0) > 0).astype(float))
    n_items = layout.total((mean > _OWN_ITEM).sum(axis=1).astype(float))
    n_prey = known.vulnerability.sum(axis=1)
    return Feeding(
        known=known._replace(other_food=food),
        overlap_number=np.full(known.overlap.shape, -1),
        lognormal=n_items > n_prey + 4,
        sloped=(n_sizes > 2) & (n_items > n_prey + 4),
        precision_bounds=np.tile(_PRECISION, (n, 1)),
        ration_exponent=np.zeros((layout.n_seasons, n)),
        weight=np.full(n, weight),
        diets=_diets(system, year, shares, sampled, edible, listed),
    )


def _tables(dataset: Dataset, system: System) -> tuple[Ints, Array, float]:
    """Years, diets and their weight. A mean diet stands in every year, and counts as one."""
    stomachs, mean = dataset.observations.stomachs, dataset.observations.mean_diet
    if stomachs is not None and len(stomachs.year):
        return stomachs.year - system.first_year, stomachs.shares, 1.0
    if mean is None:
        raise InputError("predation: the data have no diets. Turn it off.")
    return np.arange(system.n_years), np.tile(mean, (system.n_years, 1, 1)), 1 / system.n_years


def _limits(system: System, year: Ints, eaten: Mask) -> Preference:
    """As in SMS, prey are within reach at the ratios of weight that have been seen."""
    layout = system.layout
    known = Preference.none(len(layout.names), layout.n_seasons)
    row, hunter, prey = np.nonzero(eaten)
    ratios = system.weight[year[row], :, hunter] / system.weight[year[row], :, prey]
    pair = layout.species[hunter], layout.species[prey]
    known.vulnerability[pair], known.limits[..., 0], known.limits[..., 2] = 1.0, np.inf, 0.0
    np.minimum.at(known.limits[..., 0], pair, ratios.min(axis=1))
    np.maximum.at(known.limits[..., 2], pair, ratios.max(axis=1))
    return known


def _diets(
    system: System, year: Ints, shares: Array, sampled: Mask, edible: Mask, listed: Mask
) -> Diets:
    """Each is compared with the numbers at mid-year."""
    layout, (row, hunter) = system.layout, np.nonzero(sampled)
    shares, listed, y = shares[sampled], listed[sampled], year[row]
    items = np.column_stack([np.ones(len(row), dtype=bool), listed])
    number = np.cumsum(items).reshape(items.shape) - 1
    rest = 1 - (shares * listed).sum(axis=1)
    sample, prey = np.nonzero(edible[sampled])
    cells = np.ones(len(prey)), (np.arange(len(prey)), prey)
    season = layout.n_seasons // 2
    return Diets(
        year=y,
        season=np.full(len(y), season),
        predator=layout.species[hunter],
        predator_weight=system.weight[y, season, hunter],
        level=np.ones(len(y)),
        concentration=np.full(len(y), np.nan),
        sample=np.nonzero(items)[0],
        log_share=np.log(np.column_stack([rest, shares])[items].clip(_LEAST_SHARE)),
        item=number[sample, (prey + 1) * listed[sample, prey]],
        prey=layout.species[prey],
        prey_weight=system.weight[y[sample], season, prey],
        key=csr_array(cells, shape=(len(prey), layout.size)),
    )
