"""A fit of SAM, the state-space assessment model, as R's package stockassessment saves it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import expit

from mse.arrays import Array, Ints
from mse.errors import InputError
from mse.importing.ices import Fishery, IcesStock, Index, span_of
from mse.importing.remarks import Remarks
from mse.tables import spans
from mse.tables.r_files import NULL, RObject

_CATCH, _AT_AGE, _TOTAL, _SUMMED_CATCH = 0, 2, 3, 7
_SSB, _BIOMASS = 0, 5  # of keyBiomassTreat
# Tables that a fit may estimate: the switch, the parameter, and its inverse link.
_MODELLED = {
    "propMat": ("matureModel", "logitMO", expit),
    "stockMeanWeight": ("stockWeightModel", "logSW", np.exp),
    "catchMeanWeight": ("catchWeightModel", "logCW", np.exp),
    "natMor": ("mortalityModel", "logNM", np.exp),
}
_REPORTED = {"ssb": "logssb", "recruits": "logR", "catch": "logCatch", "F": "logfbar"}


class _Fit:
    """Its elements, named as in R: "conf$minAge". The years end at the last with a catch."""

    def __init__(self, saved: RObject) -> None:
        self.parts = saved.named()
        self.all_years = span_of("years", self.array("data$years", -1).tolist())
        first, last = (float(self.array(f"conf${end}Age", 1)[0]) for end in ("min", "max"))
        self.ages = span_of(
            "ages", first + np.arange(np.clip(np.nan_to_num(last - first + 1), 0, 999))
        )
        self.types = self.array("data$fleetTypes", -1)
        observed = np.exp(self.array("data$logobs", -1))
        aux = self.array("data$aux", len(observed), -1)
        rows = np.isfinite(observed) & np.isin(aux[:, 0], self.all_years)
        if aux.shape[1] < 3 or not rows.any() or not (np.abs(aux[rows, 1:3]) < 1000).all():
            raise InputError(
                "data$aux has no observations by year, fleet and age. Save a whole fit."
            )
        self.year, self.fleet, self.age = aux[rows, :3].astype(np.int64).T - [[0], [1], [0]]
        self.observed = observed[rows]
        caught = np.isin(self.fleet, np.flatnonzero(np.isin(self.types, (_CATCH, _SUMMED_CATCH))))
        self.years = span_of(
            "years", range(self.all_years[0], self.year[caught].max(initial=0) + 1)
        )
        names = self.element("data").attribute("fleetNames").texts()
        fitting = len(names) == len(self.types)
        self.names = names if fitting else [f"Fleet {f + 1}" for f in range(len(self.types))]

    def element(self, path: str) -> RObject:
        part, _, name = path.partition("$")
        found = self.parts.get(part, NULL)
        return found.named().get(name, NULL) if name else found

    def array(self, path: str, *shape: int) -> Array:
        """-1 in `shape` is any length."""
        values = self.element(path).numbers()
        lengths = zip(shape, values.shape, strict=False)
        if (
            not values.size
            or values.ndim != len(shape)
            or any(n not in (-1, m) for n, m in lengths)
        ):
            raise InputError(f"{path} is missing, or its size does not fit. Save a whole SAM fit.")
        return values

    def option(self, path: str, position: int = 0) -> float:
        """-1 where this version of SAM has none."""
        values = self.element(path).numbers().ravel()
        return float(values[position]) if position < len(values) else -1.0

    def keyed(self, path: str, keys: Array) -> Array:
        """exp of the parameter's rows, with 0 for a key of -1."""
        values, used = np.exp(self.element(path).numbers()), keys >= 0
        if (keys[used] >= len(values)).any():
            raise InputError(f"{path} is shorter than its keys in conf. Save a whole SAM fit.")
        result = np.zeros((*keys.shape, *values.shape[1:]))
        result[used] = values[keys[used].astype(np.int64)]
        return result

    def table(self, name: str, fishery: int = 0) -> Array:
        """(year, age). Later years that it lacks are NaN."""
        path, link = f"data${name}", np.asarray
        if name in _MODELLED and self.option(f"conf${_MODELLED[name][0]}") > 0:
            path, link = f"pl${_MODELLED[name][1]}", _MODELLED[name][2]
        by_fleet = len(self.element(path).shape) == 3
        values = link(self.array(path, -1, len(self.ages), *[-1] * by_fleet))
        return self.over_years(
            values[..., min(fishery, values.shape[2] - 1)] if by_fleet else values
        )

    def over_years(self, values: Array) -> Array:
        result = np.full((len(self.years), *values.shape[1:]), np.nan)
        result[: len(values)] = values[: len(result)]
        return result

    def observations(self, fleet: int) -> tuple[Ints, Array]:
        """Its ages, and its values by (year, age)."""
        rows = (self.fleet == fleet) & (self.year <= self.years[-1])
        ages, columns = np.unique(self.age[rows], return_inverse=True)
        values = np.full((len(self.years), len(ages)), np.nan)
        values[self.year[rows] - self.years[0], columns] = self.observed[rows]
        return ages, values


def stock_in(saved: RObject, name: str, remarks: Remarks) -> IcesStock:
    fit = _Fit(saved)
    n_ages, fisheries = len(fit.ages), list(_fisheries(fit, remarks))
    if not fisheries:
        raise InputError("the fit has no fleet of catches at age. Save a whole SAM fit.")
    f = np.array([own.f[0] for own in fisheries if own.f is not None])
    shares = np.array([fit.table("propF", i) for i in range(len(f))])
    if len(f) > 1:
        shares = np.where(f.any(axis=0), (shares * f).sum(axis=0) / f.sum(axis=0), shares)
    survival_sd = fit.keyed("pl$logSdLogN", fit.array("conf$keyVarLogN", n_ages))
    if survival_sd.ndim > 1 or not np.isfinite(survival_sd).all():
        raise InputError("pl$logSdLogN is not a list of numbers. Save a whole SAM fit.")
    survival_sd[0] = 0.0  # the first age's is of recruitment
    _remark(fit, remarks)
    first, last = np.nan_to_num(fit.array("conf$fbarRange", 2)).clip(-1, 999)
    return IcesStock(
        name=name,
        years=fit.years,
        ages=fit.ages,
        weight=fit.table("stockMeanWeight"),
        maturity=fit.table("propMat"),
        m=fit.table("natMor"),
        f_before_spawning=shares[0],
        m_before_spawning=fit.table("propM"),
        fisheries=fisheries,
        indices=list(_indices(fit, remarks)),
        numbers=fit.over_years(np.exp(fit.array("pl$logN", n_ages, len(fit.all_years)).T))[None],
        f_ages=(int(first), int(last)),
        survival_sd=survival_sd,
        reported=_reported(fit),
    )


def _fisheries(fit: _Fit, remarks: Remarks) -> Iterator[Fishery]:
    keys = fit.array("conf$keyLogFsta", len(fit.types), len(fit.ages))
    fit.array("pl$logF", -1, len(fit.all_years))
    fleets, scale = np.flatnonzero(fit.types == _CATCH).tolist(), _catch_scale(fit, remarks)
    for i, fleet in enumerate(fleets):
        ages, values = fit.observations(fleet)
        numbers = np.nan_to_num(values) @ (ages[:, None] == np.array(fit.ages))
        yield Fishery(
            name=fit.names[fleet] if len(fleets) > 1 else "Fishery",
            weight=fit.table("catchMeanWeight", i),
            numbers=numbers * scale,
            f=fit.over_years(fit.keyed("pl$logF", keys[fleet]).T)[None],
        )


def _catch_scale(fit: _Fit, remarks: Remarks) -> Array:
    """What the fit multiplies reported catches by, by (year, age)."""
    scale = np.ones((len(fit.years), len(fit.ages)))
    if fit.option("conf$noScaledYears") > 0:
        years = fit.array("conf$keyScaledYears", -1)
        keys = fit.array("conf$keyParScaledYA", len(years), len(fit.ages))
        fit.array("pl$logScale", -1)
        kept = np.isin(years, fit.years)
        rows = years[kept].astype(np.int64) - fit.years[0]
        scale[rows] = np.where(keys >= 0, fit.keyed("pl$logScale", keys), 1.0)[kept]
        remarks.notes.append(
            f"the catches of {spans(rows + fit.years[0])} are scaled, as in the fit."
        )
    return scale


def _indices(fit: _Fit, remarks: Remarks) -> Iterator[Index]:
    times, powers = (
        fit.array("data$sampleTimes", len(fit.types)),
        fit.element("conf$keyQpow").numbers(),
    )
    for fleet in np.flatnonzero(fit.types != _CATCH).tolist():
        ages, values = fit.observations(fleet)
        kind, treat = fit.types[fleet], fit.option("conf$keyBiomassTreat", fleet)
        index = Index(
            name=fit.names[fleet],
            years=np.array(fit.years),
            ages=ages,
            values=values,
            time=float(times[fleet]),
            plus_group=fit.option("conf$maxAgePlusGroup", fleet) == 1,
        )
        if (powers[fleet : fleet + 1] >= 0).any():
            remarks.notes.append(f"{index.name} is left out: its catchability depends on density.")
        elif kind == _AT_AGE:
            yield index
        elif kind == _TOTAL and treat in (_SSB, _BIOMASS):
            of_ssb = treat == _SSB
            yield replace(index, ages=np.array(fit.ages), measure="ssb" if of_ssb else "biomass")
        else:
            remarks.notes.append(
                f"{index.name} is left out: it is of fleet type {kind:g}, and is no index of "
                "numbers at age, SSB or total biomass."
            )


def _reported(fit: _Fit) -> dict[str, Array]:
    values = fit.element("sdrep$value")
    names, logs = np.array(values.attribute("names").texts(), dtype=str), values.numbers()
    if names.shape != logs.shape:
        return {}
    return {
        name: fit.over_years(np.exp(logs[names == label]))
        for name, label in _REPORTED.items()
        if (names == label).any()
    }


def _remark(fit: _Fit, remarks: Remarks) -> None:
    if fit.years != fit.all_years:
        remarks.notes.append(f"the history ends in {fit.years[-1]}, the last year with a catch.")
    if fit.option("conf$maxAgePlusGroup") == 0:
        remarks.warnings.append("the fit has no plus group, but its last age is taken as one.")
    if fit.option("conf$stockRecruitmentModelCode") > 0:
        remarks.notes.append("the fit's stock-recruit curve is left out. Choose one to be fitted.")
    if fit.option("opt$convergence") > 0:
        remarks.warnings.append("the fit did not converge, by its opt$convergence.")
