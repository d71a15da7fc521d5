"""The inputs of a herring fit, from a run's folder or from the common schema."""

from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median
from typing import Self

import numpy as np

from estimators.herring.options import Estimation, FileOptions
from mse.arrays import Array, Ints, changed, ratio
from mse.contracts import Biology, Dataset, Fleet, FleetData, Stock, Totals
from mse.contracts.common_biology import once_per_biology
from mse.contracts.original import OriginalResults
from mse.errors import InputError
from mse.fitting.assessment_model import Form, Members
from mse.fitting.data import usable
from mse.fitting.spares import contents
from mse.tables import spans
from operating_models.herring import reader
from operating_models.herring.observables import EGGS_PER_TONNE, sampled
from operating_models.herring.parameters import (
    CATCH_LOG_SD,
    FEWEST_PARENT_YEARS,
    LEADING,
    MILLION,
    MOST_BLOCKS,
    Blocks,
    Curves,
    Data,
    HerControls,
    Inputs,
    Leading,
    LsControls,
    Structure,
    egg_weight,
)

# What a likelihood takes anew from the inputs of a refill, or never reads.
_REFILLED = {"catch", "eggs", "egg_weight", "catch_shares", "spawner_shares"}
_REFILLED |= {"data", "rule", "notes"}


@dataclass(frozen=True, kw_only=True)
class FitInputs(Inputs):
    """A run's inputs, with the settings of one fit."""

    species: str
    size: float  # the order of magnitude of SSB, which scales LS's parameters. In HER it is 1
    mortality: Array | None = None  # by year, where it is not estimated
    fishes_closures: bool = False  # the original estimates an F even for a catch of 0
    original: OriginalResults | None = None  # while the model and the years are the run's own

    @property
    def species_names(self) -> tuple[str, ...]:
        return (self.species,)

    @property
    def last_years(self) -> range:
        """Those that leave enough of the data to fit."""
        data = self.data
        earliest = data.first_year + data.first_age + FEWEST_PARENT_YEARS - 1
        return range(max(earliest, data.years[data.surveyed][0]), data.years[-1] + 1)

    def through(self, last_year: int) -> Self:
        """As if there were no later data."""
        data = self.data.over(self.data.first_year, last_year)
        blocks = self.structure.blocks.over(len(data.years))
        structure = replace(self.structure, blocks=blocks, later_weight=data.weight[:0])
        if isinstance(structure.controls, HerControls):
            controls = replace(structure.controls, mortality_blocks=1)
            structure = replace(structure, controls=controls)
        return replace(
            self,
            data=data,
            structure=structure,
            original=None,
            forecast_weight=data.weight[-1],
            forecast_fecundity=data.fecundity[-1],
            mortality=None if self.mortality is None else self.mortality[: len(data.years)],
        )


def read(data: Path | Dataset, options: FileOptions) -> FitInputs:
    if isinstance(data, Dataset):
        inputs = with_options(from_dataset(data), options, data.biology.stocks[0])
    else:
        run, species = reader.read(data), options.species_names[0]
        original = reader.original_fit(data, run, species)
        inputs = replace(with_options(run, options, species), fishes_closures=True)
        if original and not options.changes(run.structure):
            # With the constant chosen, the objective may be the other program's.
            objective = original.objective if options.milt_constant is None else np.nan
            inputs = replace(inputs, original=replace(original, objective=objective))
    inputs = _like_original(inputs, options, native=isinstance(data, Path))
    years = inputs.data.years
    options.check(years[0], years[-1], inputs.structure)
    last_year = options.last_year_within(inputs.last_years)
    return inputs if last_year == years[-1] else inputs.through(last_year)


def _like_original(inputs: FitInputs, options: FileOptions, native: bool) -> FitInputs:
    controls, data = inputs.structure.controls, inputs.data
    if not isinstance(controls, HerControls):
        return inputs
    if options.milt_constant is not None:
        controls = replace(controls, milt_constant=options.milt_constant)
        inputs = replace(inputs, structure=replace(inputs.structure, controls=controls))
    both = data.shares
    if options.missing_compositions == "flat":
        catch, spawners = (np.where(sampled(x)[:, None], x, 1 / len(data.ages)) for x in both)
        return replace(inputs, data=replace(data, catch_shares=catch, spawner_shares=spawners))
    if native and (gaps := ~(sampled(both[0]) & sampled(both[1]))).any():
        note = (
            f"Missing compositions of {spans(data.years[gaps].tolist())} are skipped. The original "
            'fits them as equal shares of all ages: missing_compositions = "flat" does the same.'
        )
        return replace(inputs, notes=(*inputs.notes, note))
    return inputs


def form(inputs: FitInputs, members: Members) -> Form | None:
    """Only which years have a catch and eggs counts. LS weights its eggs by their values."""
    data, structure, controls = inputs.data, inputs.structure, inputs.structure.controls
    if not isinstance(controls, HerControls):
        return None
    # `contents` would pickle these, which is slow.
    nested = {"structure", "blocks", "controls", "leading", "maturity", "selectivity"}
    known = [data.surveyed, *structure.blocks, *controls.maturity, *controls.selectivity]
    if controls.estimates_f:
        known.append(np.sign(data.catch))
    rest = [x.tobytes() for x in known] + [degrees_of_freedom(x) > 0 for x in data.shares]
    parts = contents([inputs, data, structure, controls], without=nested | _REFILLED)
    place = inputs.species, data.first_year, len(data.catch), controls.estimates_f
    return Form(place, [*rest, dict(controls.leading), *parts])


def degrees_of_freedom(shares: Array) -> int:
    """Of compositions by year: the ages seen, less one for each year sampled."""
    rows = shares.compress(sampled(shares), axis=0)
    return int(np.count_nonzero(rows > 0)) - len(rows)


# The options, laid over the control file.


def with_options(inputs: Inputs, options: Estimation, stock: Stock | str) -> FitInputs:
    """`stock` is what the assessor assumes of it, or with native files only its name."""
    mortality = None
    if options.estimate_m is False:
        if isinstance(stock, str):
            raise InputError("estimate_m: to hold M, give it a negative phase in the .ctl file.")
        mortality = stock.natural_mortality.mean(axis=(1, 2))
    old, controls = inputs.structure, inputs.structure.controls
    if options.objective not in (None, old.form):
        controls = LsControls() if options.objective == "ls" else usual_controls(inputs)
    blocks: dict[str, Ints] = {
        name: np.searchsorted(years, inputs.data.years, side="right")
        for name, years in options.breaks.items()
    }
    estimated = {*blocks, *(["mortality"] if options.estimate_m else [])}
    if isinstance(controls, LsControls):
        controls = _ls_controls(controls, estimated)
    else:
        controls = _her_controls(controls, blocks, options)
    structure = changed(old, {"controls": controls, "blocks": old.blocks._replace(**blocks)})
    if not structure.estimates_f and (unknown := np.isnan(inputs.data.catch)).any():
        raise InputError(
            f"the catch of {spans(inputs.data.years[unknown].tolist())} is missing, which only "
            "HER with estimate_f can fit. Give it, or leave the .ctl file's mode in force."
        )
    is_ls = isinstance(controls, LsControls)
    return FitInputs(
        **{**vars(inputs), "structure": structure},
        species=stock if isinstance(stock, str) else stock.name,
        size=10 ** max(np.floor(np.log10(rough_ssb(inputs))), 0.0) if is_ls else 1.0,
        mortality=mortality,
    )


def _ls_controls(controls: LsControls, estimated: set[str]) -> LsControls:
    owner = {"M": "mortality", "mat": "maturity", "gs": "selectivity"}
    fixed = {k: x for k, x in controls.fixed.items() if owner.get(k.split("_")[0]) not in estimated}
    return replace(controls, fixed=fixed)


def _her_controls(
    controls: HerControls, blocks: dict[str, Ints], options: Estimation
) -> HerControls:
    """New blocks are all estimated, from the start of the first old one."""
    if not blocks and not options.estimate_m and options.estimate_f is None:
        return controls

    def curves(name: str) -> Curves:
        old: Curves = getattr(controls, name)
        return Curves(old.start[:1], np.ones(1, dtype=bool)) if name in blocks else old

    log_m, estimate_m = controls.leading["log_M"], bool(options.estimate_m)
    return replace(
        controls,
        leading={**controls.leading, "log_M": log_m._replace(free=log_m.free or estimate_m)},
        maturity=curves("maturity"),
        selectivity=curves("selectivity"),
        mortality_varies=controls.mortality_varies or "mortality" in blocks,
        mortality_blocks=1 if "mortality" in blocks else controls.mortality_blocks,
        estimates_f=controls.estimates_f if options.estimate_f is None else options.estimate_f,
    )


def usual_controls(inputs: Inputs) -> HerControls:
    """For data that come without a control file: Sitka Sound's, at the stock's own size."""
    level, first_age = float(np.log(rough_recruits(inputs) / MILLION)), inputs.data.first_age
    numbers, free = Leading(level, -12.0, 18.0), np.ones(1, dtype=bool)
    compensation = Leading(2.4, 0.0, 12.0, prior="lognormal", p1=2.73, p2=0.5)
    precision = Leading(4.0, 0.0, 200.0, free=False)
    leading = Leading(-1.05, -6.79, 1.0), numbers, numbers, numbers, compensation, precision
    return HerControls(
        leading=dict(zip(LEADING, leading, strict=True)),
        maturity=Curves(first_age + np.array([[0.0, 1.5]]), free),
        selectivity=Curves(np.log([[first_age + 1.0, 0.3]]), free),
    )


def rough_ssb(inputs: Inputs) -> float:
    """From the egg surveys, and at least the largest catch."""
    data = inputs.data
    ssb = data.eggs * data.weight.sum(axis=1) / data.fecundity.sum(axis=1)
    return float(np.fmax.reduce(data.catch, initial=median(ssb[data.surveyed].tolist())))


def rough_recruits(inputs: Inputs) -> float:
    """Spawners are about twice as many as recruits."""
    return 0.5 * rough_ssb(inputs) / float(inputs.data.weight.mean())


# From the common schema: one stock, its fishery, and a survey of its spawners.


def structure_of(biology: Biology) -> Structure | None:
    return biology.structure if isinstance(biology.structure, Structure) else None


@once_per_biology
def fleets_of(biology: Biology) -> tuple[int, int]:
    """The positions of the fishery and of the survey. Refuses a system that the models misfit."""
    if len(biology.stocks) > 1:
        raise InputError(
            f"the herring models assess one stock, but there are {len(biology.stocks)} species."
        )
    stock, fleets = biology.stocks[0], list(enumerate(biology.fleets))
    fisheries = [i for i, fleet in fleets if fleet.kind == "fishery"]
    surveys = [i for i, fleet in fleets if _counts_spawners(fleet, biology)]
    misread = stock.ageing_error is not None and not np.array_equal(
        stock.ageing_error, np.eye(stock.n_ages)
    )
    unmet = {
        "the sexes combined": stock.n_sexes > 1,
        "at least two ages, the first of them 1 or more": stock.first_age < 1 or stock.n_ages < 2,
        "ages read without error": misread,
        "one fishery, with its catch by weight": len(fisheries) != 1
        or biology.fleets[fisheries[0]].in_numbers,
        "one survey of spawning biomass, such as of eggs: its catchability fixed, and its "
        "selectivity fixed at the maturity": len(surveys) != 1,
    }
    _refuse(unmet)
    return fisheries[0], surveys[0]


def _refuse(unmet: dict[str, bool]) -> None:
    if needs := [need for need in unmet if unmet[need]]:
        raise InputError(*(f"the herring models need {need}." for need in needs))


def _counts_spawners(fleet: Fleet, biology: Biology) -> bool:
    known = fleet.model.catchability.form == "fixed" and not fleet.in_numbers
    if fleet.kind != "survey" or not known or fleet.fixed_selectivity is None:
        return False
    # A policy may assume another maturity than the herring survey's own.
    return structure_of(biology) is not None or np.allclose(
        fleet.fixed_selectivity[:, 0], biology.stocks[0].maturity, atol=1e-3
    )


def from_dataset(dataset: Dataset) -> Inputs:
    biology, data = dataset.biology, _data(dataset)
    fewest = data.first_age + FEWEST_PARENT_YEARS
    too_short = {f"at least {fewest} years": biology.n_years < fewest}
    _refuse({"at least one survey of spawning biomass": not data.surveyed.any()} | too_short)
    inputs = Inputs(
        data=data,
        structure=_structure(biology),
        forecast_weight=data.weight[-1],
        forecast_fecundity=data.fecundity[-1],
        notes=dataset.notes,
    )
    if structure_of(biology) is None:
        return replace(inputs, structure=replace(inputs.structure, controls=usual_controls(inputs)))
    return inputs


@once_per_biology
def _structure(biology: Biology) -> Structure:
    """The saved one over these years, or else one with only the fishery's selectivity blocks."""
    saved, none = structure_of(biology), biology.stocks[0].weight[:0, 0]
    if saved is None:
        one = np.zeros(biology.n_years, dtype=np.int64)
        named = biology.fleets[fleets_of(biology)[0]].selectivity_blocks
        numbered = one if named is None else np.unique(named, return_inverse=True)[1]
        return Structure(biology.first_year, Blocks(one, one, numbered), LsControls(), none, none)
    if saved.earlier_weight.shape[1:] != none.shape[1:] or not all(map(_are_blocks, saved.blocks)):
        raise InputError("the structure's ages or blocks do not suit these data. Remove it.")
    blocks = saved.blocks.over(biology.n_years, biology.first_year - saved.first_year)
    return Structure(biology.first_year, blocks, saved.controls, saved.earlier_weight, none)


def _are_blocks(by_year: Ints) -> bool:
    whole = by_year.ndim == 1 and by_year.size > 0 and by_year.dtype.kind == "i"
    return whole and 0 <= by_year.min() <= by_year.max() < MOST_BLOCKS


def _data(dataset: Dataset) -> Data:
    biology = dataset.biology
    stock, positions = biology.stocks[0], fleets_of(biology)
    fishery, survey = (biology.fleets[i] for i in positions)
    landed, surveyed = (dataset.observations.fleets[i] for i in positions)
    catch, catch_log_sd = _catch(landed.totals, biology)
    index, log_sd = _index(surveyed.totals, biology)
    eggs = index * EGGS_PER_TONNE / survey.model.catchability.value
    return Data(
        first_year=biology.first_year,
        first_age=stock.first_age,
        catch=catch,
        catch_log_sd=catch_log_sd,
        weight=np.ascontiguousarray(stock.spawning_weight[:, 0]),
        catch_weight=np.ascontiguousarray(fishery.weight[:, 0]),
        fecundity=EGGS_PER_TONNE * survey.weight[:, 0],
        catch_shares=_shares(landed, biology),
        spawner_shares=_shares(surveyed, biology),
        eggs=eggs,
        egg_log_sd=log_sd,
        egg_weight=egg_weight(eggs, log_sd),
        milt_log_sd=np.zeros(biology.n_years),
    )


def _yearly_sum(totals: Totals, values: Array, biology: Biology) -> Array:
    return np.bincount(totals.year - biology.first_year, values, biology.n_years).astype(
        float, copy=False
    )


def _catch(totals: Totals, biology: Biology) -> tuple[Array, Array]:
    """The models cannot do without a catch, so a year that has none takes the last one known."""
    totals = totals.where(totals.value >= 0)
    if totals.year.tolist() == list(range(biology.first_year, biology.last_year + 1)):
        return totals.value.astype(float), np.where(totals.log_sd > 0, totals.log_sd, CATCH_LOG_SD)
    rows = _yearly_sum(totals, np.ones(len(totals.year)), biology)
    known = np.maximum.accumulate(np.where(rows > 0, np.arange(len(rows)), np.argmax(rows > 0)))
    log_sd = ratio(_yearly_sum(totals, totals.log_sd, biology), rows)
    catch = _yearly_sum(totals, totals.value, biology)[known]
    return catch, np.where(log_sd > 0, log_sd, CATCH_LOG_SD)


def _index(totals: Totals, biology: Biology) -> tuple[Array, Array]:
    """Surveys of one year are averaged by their precision."""
    totals = usable(totals)
    own = totals.log_sd**-2
    precision = _yearly_sum(totals, own, biology)
    weighted = _yearly_sum(totals, np.log(totals.value) * own, biology)
    variance = 1 / np.where(precision == 0, np.nan, precision)
    return np.exp(weighted * variance), np.sqrt(variance)


def _shares(data: FleetData, biology: Biology) -> Array:
    fish = np.zeros((biology.n_years, biology.stocks[0].n_ages))
    for rows in data.compositions:
        if rows.axis == "age":
            y, counts = rows.year - biology.first_year, rows.sample_size[:, None] * rows.shares
            if len(data.compositions) == 1 and len(set(y.tolist())) == len(y):
                fish[y] = counts
            else:
                np.add.at(fish, y, counts)
    total = fish.sum(axis=1, keepdims=True)
    total[total == 0] = np.nan
    return fish / total
