"""The option file. Values that the model does not cover are refused by name."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from mse.arrays import Array, Ints
from mse.errors import InputError
from mse.tables.admb import Numbers
from mse.tables.cells import NON_NEGATIVE, POSITIVE, Range
from operating_models.sms.reader.folder import END, PARAMETER_FILE, Folder

# The final stage's options come first, as SMS.dat is often left at an earlier stage.
_FILES = ("run_ms3.dat", "SMS.dat")
_DIET_STAGES = ("run_ms1.dat", "run_ms2.dat")
_FLAG = (0, 1)
_PHASES = (
    "log_vulnerability", "other_food_slope", "log_size_ratio", None, None,
    "log_size_variance", "log_overlap", "log_precision", None,
)  # fmt: skip
LAST_AGE, FIRST_FISHED, LAST_SELECTED, EFFORT, LAST_FITTED, PLUS, PREDATOR, PREY, CURVE = range(9)


class Control:
    """Species are in the file's order: other predators, assessed predators, then the rest."""

    def __init__(self, folder: Folder) -> None:
        name = next((name for name in _FILES if folder.has(name)), None)
        if name is None:
            raise InputError(
                f"{folder.path}: there is no option file, {' or '.join(_FILES)}. "
                "Name the folder of one SMS run."
            )
        self._numbers = numbers = folder.numbers(name)
        self.path = numbers.path
        self._read_mode(folder, name)
        self._read_sizes()
        self._read_species()
        self._read_recruitment()
        self._read_catches()
        self._read_diet_model()
        self._read_predators()
        numbers.finish(END, optional=True)
        if self.predation and name == _FILES[0]:
            self._free_what_a_stage_estimates(folder)

    def _switch(self, item: str, allowed: Sequence[int], *shape: int, hint: str = "") -> Ints:
        values = self._numbers.integers(item, *shape)
        self._numbers.refuse(~np.isin(values, allowed), " or ".join(map(str, allowed)) + hint)
        return values

    def _feeding_switch(
        self, item: str, allowed: Sequence[int], *shape: int, hint: str = ""
    ) -> Ints:
        """Without predation, any value will do."""
        if self.predation:
            return self._switch(item, allowed, *shape, hint=hint)
        return self._numbers.integers(item, *shape)

    def _read_mode(self, folder: Folder, name: str) -> None:
        numbers, par = self._numbers, folder.parameters
        # There the first year is the fourth number, and here the number of areas.
        if numbers.peek(2) == 1 and numbers.peek(3) > 1000:
            raise InputError(
                f"{self.path}: this is the older layout of the 2011 North Sea key run, without "
                "OP.output and first.year.model, which is not covered. Use a run of 2014 or later."
            )
        numbers.array("test.output and OP.output", 2)
        has_diets = folder.has("stom_struc_at_length.in")
        fitted = par is not None and "vulnera" in par and par.numbers("vulnera").remaining > 0
        stale = (0, 1) if name != _FILES[0] else (0,) if has_diets else ()
        if fitted and numbers.peek() in stale:
            mode, self.predation = numbers.integer("VPA.mode"), True
            folder.notes.append(
                f"{self.path.name} has mode {mode}, but {PARAMETER_FILE} was fitted with "
                "predation, so mode 2 is used."
            )
            return
        stage = " (mode 1 is only a stage of a fit: use the final stage's file, run_ms3.dat)"
        self.predation = bool(self._switch("VPA.mode", (0, 2), hint=stage))
        if has_diets and par is None and not self.predation:
            folder.notes.append(
                f"{self.path.name} has mode 0, so the run's stomach data are not used and it has "
                "no predation. A key run's file is often left so: set VPA.mode to 2 for predation."
            )

    def _free_what_a_stage_estimates(self, folder: Folder) -> None:
        """The last stage may hold what an earlier one estimated. The phases end each file."""
        for name in filter(folder.has, _DIET_STAGES):
            with suppress(InputError):
                numbers = folder.numbers(name)
                first = -len(_PHASES) - (numbers.peek(-1) == END)
                self.held -= {k for i, k in enumerate(_PHASES) if numbers.peek(first + i) > 0}

    def _read_sizes(self) -> None:
        numbers = self._numbers
        self._switch("number of areas", (1,), hint=" (set areas in the experiment)")
        first = numbers.integer("first.year", Range(0, 9999))
        self._switch("first.year.model", (first,))
        last = numbers.integer("last.year", Range(first + 1, first + 999))
        self._switch("last.year.model", (last,), hint=" (a fit takes the option last_year)")
        self.years = np.arange(first, last + 1)
        self.n_seasons = numbers.integer("last.season", Range(1, 52))
        self._switch("last.season.last.year", (self.n_seasons,))
        self.n_species = numbers.integer("no.species", Range(1, 200))
        self._switch("first.age", (0,))
        self.recruit_season = numbers.integer("rec.season", Range(1, self.n_seasons)) - 1
        self.n_columns = numbers.integer("max.age.all", Range(1, 200)) + 1

    def _read_species(self) -> None:
        numbers = self._numbers
        self.table = table = numbers.array("information by species", self.n_species, 11)
        kind, last, curve = table[:, PREDATOR], table[:, LAST_AGE], table[:, CURVE]
        stock, first = kind != 2, table[:, FIRST_FISHED]
        not_age = (table != table.round()).T | (table < 0).T | (last < table.T)
        rules = {
            LAST_AGE: (not_age[LAST_AGE] | (last < 1) | (last >= self.n_columns), "a last age "
                       f"from 1 to max.age.all, {self.n_columns - 1}"),
            FIRST_FISHED: (stock & not_age[FIRST_FISHED], "a first fished age up to the last age"),
            LAST_SELECTED: (stock & (not_age[LAST_SELECTED] | (table[:, LAST_SELECTED] < first)),
                            "a last age with its own selectivity among the fished ages"),
            EFFORT: (table[:, EFFORT] != 0, "0 for effort (a fit takes the option effort)"),
            LAST_FITTED: (stock & (not_age[LAST_FITTED] | (table[:, LAST_FITTED] < first)),
                          "a last age of the likelihood among the fished ages"),
            PLUS: (~np.isin(table[:, PLUS], _FLAG), "0 or 1 for the plus group"),
            PREDATOR: (~np.isin(kind, (0, 1, 2)) | (np.diff(kind, prepend=2) > 0) | ~stock.any(),
                       "other predators (2) first, then assessed predators (1), then the rest (0)"),
            PREY: (~np.isin(table[:, PREY], _FLAG) | (~stock & (table[:, PREY] != 0)),
                   "0 or 1 for prey, and 0 for other predators"),
            CURVE: (stock & ~np.isin(curve, (1, 2, 3, 4)) & (curve <= 100),
                    "stock-recruit relations 1 to 4, or a breakpoint above 100"),
        }  # fmt: skip
        for column, (bad, allowed) in rules.items():
            numbers.refuse(bad[:, None] & (np.arange(11) == column), allowed)
        numbers.check()
        self.n_others, self.n_stocks = int((~stock).sum()), int(stock.sum())
        self.n_predators = int((kind > 0).sum())
        self.stock_table = table[stock].astype(np.int64)

    def _read_recruitment(self) -> None:
        numbers, n = self._numbers, self.n_stocks
        self._switch("use.known.rec", (0,))
        self.beta_scale = numbers.array("beta.cor", n, allowed=POSITIVE)
        self.recruit_years = numbers.integers("SSB.R.year.range", 2, n).T
        weights = numbers.array(
            "objective.function.weight", self.n_species, 5, allowed=NON_NEGATIVE
        )
        self.catch_weight, self.survey_weight, self.recruit_weight = weights[self.n_others :, :3].T
        self.stomach_weight = weights[:, 3]
        numbers.array("phases of single-species parameters", 9)
        self.least_catch_cv = numbers.number("min.catch.CV", Range(0, 1.4))
        self.least_recruit_cv = numbers.number("min.SR.CV", Range(0, 1.4))

    def _read_catches(self) -> None:
        numbers, n, last_ages = self._numbers, self.n_stocks, self.stock_table[:, LAST_AGE]
        self.discards = bool(self._switch("calc.discard", _FLAG, n).any())
        self.annual = self._switch("combined.catches", _FLAG, n) == 1
        self.common_variance = self._switch("seasonal.catch.s2", _FLAG, n) == 1
        self.variance_ages = self._groups("catch variance groups", last_ages)
        self.season_ages = self._groups("catch season groups", last_ages)
        self.mean_f_ages = ages = numbers.integers("avg.F.ages", n, 2)
        bad = (ages < 0) | (ages > last_ages[:, None]) | (ages < ages[:, :1])
        numbers.refuse(bad, "a first and a last age of the species")
        numbers.refuse(numbers.array("min.catch", n) != 0, "0")
        self.periods = self._groups("year groups", np.full(n, self.years[-1]))
        knots = self._switch("spline nodes", (1,), n, hint=" (a fit takes the option spline)")
        numbers.check()
        numbers.array("years of spline nodes", int(knots.sum()))
        self.closes_years = bool(self._switch("zero.catch.year.season", _FLAG))
        self.closes_ages = bool(self._switch("zero.catch.season.ages", _FLAG))
        self.last_season_factor = numbers.array("fix.F.factor", n, allowed=POSITIVE)
        self.empirical_variance = bool(self._switch("calc.est.sigma of catches", _FLAG))
        self._switch("calc.est.sigma of surveys and recruitment", (0,), 2)
        numbers.number("read.HCR")

    def _groups(self, item: str, last: Ints) -> list[Ints]:
        counts = self._numbers.integers(f"number of {item}", len(last), allowed=Range(1, 999))
        return [rising(self._numbers, item, n, end) for n, end in zip(counts, last, strict=True)]

    def _read_diet_model(self) -> None:
        numbers, switch = self._numbers, self._feeding_switch
        self.selects_samples = bool(switch("incl.stom.all", _FLAG))
        switch("use.Nbar", (0,), hint=" (set m2_from in the experiment)")
        numbers.array("M2.iterations and max.M2.sum2", 2)
        switch("stom.likelihood", (1,))
        self.given_concentration = switch("stomach.variance", (3, 4)) == 4
        switch("simple.ALK", (0,), hint=" (set sizes in the experiment)")
        self.ration_from_weight = bool(switch("consum", _FLAG))
        switch("size.select.model", (2,))
        switch("L50.mesh", (-1,), self.n_stocks, hint=" (set sizes in the experiment)")

    def _read_predators(self) -> None:
        numbers, switch, n = self._numbers, self._feeding_switch, self.n_predators
        self.size_selection = switch("size.selection", (0, 1, 4), n)
        switch("sum.stom.like", (1,), n)
        switch("stom_obs_var", (1,), n)
        self.most_concentration = numbers.array("stom_max_sumP", n, allowed=NON_NEGATIVE)
        factor = numbers.array("var.scale.stom", n, allowed=NON_NEGATIVE)
        self.level_factor: Array = np.where(factor > 0, factor, 1.0)
        self.sloped = switch("size.other.food.suit", _FLAG, n) == 1
        self.least_share = numbers.array("min.stom.cont", n, allowed=NON_NEGATIVE)
        self.highest_level = numbers.array("max.stom.sampl", n, allowed=POSITIVE)
        self.largest_prey = numbers.array("max.prey.pred.size.fac", n, allowed=POSITIVE)
        self.last_type = numbers.integers("stom.type.include", n)
        switch("use.overlap", (0,))
        estimated = numbers.integers("phases of predation parameters", 9) > 0
        uncovered = estimated & [name is None and self.predation for name in _PHASES]
        numbers.refuse(uncovered, "-1, as size adjustments and mesh selection are not estimated")
        self.held = frozenset(k for k, on in zip(_PHASES, estimated, strict=True) if k and not on)


def rising(numbers: Numbers, item: str, count: int, last: int) -> Ints:
    """The first age or year of each group."""
    starts = numbers.integers(item, int(count))
    bad = (np.diff(starts, prepend=-1) <= 0) | (starts > last)
    numbers.refuse(bad, f"the start of each group, rising to at most {last}")
    return starts
