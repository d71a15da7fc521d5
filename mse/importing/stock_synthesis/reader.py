"""From a run of Stock Synthesis to a stock, its fleets and its estimates."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mse.arrays import Array
from mse.cautions import listed
from mse.contracts import Biology, Dataset, Fleet, FleetData, Observations, Stock, Totals
from mse.contracts.estimates import StockEstimates
from mse.errors import InputError, located
from mse.importing.remarks import Remarks, name_from
from mse.importing.sampling import with_sampling
from mse.importing.stock_synthesis.ages import with_ages
from mse.importing.stock_synthesis.population import (
    BYCATCH,
    FISHERY,
    SURVEY,
    FleetEntry,
    Population,
)
from mse.importing.stock_synthesis.report import Report, number, reports_in

_LARGEST_GRADIENT, _LARGEST_SCALING, _NEGATIVE_M = 0.01, 0.03, -0.01
_BEVERTON_HOLT = 3
# For each option of fecundity, the two parameters that make it the fish's weight.
_AS_WEIGHT = {1: [1, 0], 3: [1, 1], 5: [0, 1]}
_POINTS = {"SSB_unfished": "SSB_unfished"} | {
    f"{ours}_{target}": f"{theirs}_{target}"
    for target in ("MSY", "SPR", "Btgt")
    for ours, theirs in (("SSB", "SSB"), ("F", "annF"), ("catch", "Dead_Catch"))
}


def read(path: Path, remarks: Remarks) -> Dataset:
    file, *others = reports_in(path)
    if others:
        names = ", ".join(own.name for own in (file, *others))
        raise InputError(f"{path}: holds several reports ({names}). Name the one to import.")
    report = Report(file)
    with located(str(file)):
        run = _Run(report, remarks)
        stock = run.stock(name_from(path if path.is_dir() else file))
        fleets = [*run.fisheries(), *run.surveys()]
        estimates = run.estimates(stock)
    stock, fleets = with_ages(file, run.population, stock, fleets, remarks)
    biology = Biology(
        first_year=run.years[0], stocks=(stock,), fleets=tuple(f for _, f, _ in fleets)
    )
    observations = Observations(last_year=run.years[-1], fleets=tuple(d for _, _, d in fleets))
    return with_sampling(Dataset(biology, observations, (), (estimates,)), remarks)


class _Run:
    def __init__(self, report: Report, remarks: Remarks) -> None:
        self.report, self.remarks = report, remarks
        self.parameters = report.labelled("PARAMETERS", "Num", 1)
        self.population = population = Population(report)
        self.years = population.years
        self._check()
        self.series = report.section("TIME_SERIES", "Area", last=self._last_column())
        caught = {
            fleet: population.catch(fleet.number)
            for fleet in population.fleets
            if fleet.kind in (FISHERY, BYCATCH)
        }
        self.caught = {fleet: own for fleet, own in caught.items() if own[0].any()}
        if not self.caught:
            raise InputError("CATCH_AT_AGE holds no catch. The file may be cut short.")
        m, f = population.mortality(np.array([numbers for numbers, _ in self.caught.values()]))
        self.recruits = self.yearly("Recruit_0")
        # Fish that recruit after the first season are not there on 1 January.
        late = (population.numbers[:, :, 0].sum(axis=1) < 0.999 * self.recruits).any()
        self.first_age = int(late or m[..., 0].min() < _NEGATIVE_M)
        self.ages = slice(self.first_age, None)
        self.m, self.f, self.numbers = (
            m[..., self.ages],
            f[..., self.ages],
            population.numbers[..., self.ages],
        )
        if self.first_age:
            remarks.notes.append("fish recruit during the year, so the stock starts at age 1.")
        if self.m.min() < _NEGATIVE_M:
            remarks.warnings.append(
                f"numbers and catches imply an M as low as {self.m.min():.2g}. It is set to 0."
            )
        self.m = self.m.clip(0)
        self.z = self.m + self.f.sum(axis=0)

    def _check(self) -> None:
        report, remarks = self.report, self.remarks
        if any(label.startswith("Herm_") for label in self.parameters):
            raise InputError("its fish change sex, and hermaphrodites cannot be imported.")
        length = sum(map(number, report.setting("Season_Durations:").split()))
        if 0 < length < 0.99:
            raise InputError(f"its 'years' last {12 * length:.3g} months, and must be whole years.")
        if (gradient := report.value("Convergence_Level:")) > _LARGEST_GRADIENT:
            remarks.warnings.append(
                f"the run did not converge: its final gradient is {gradient:.3g}. It is no basis "
                "for advice."
            )
        parts = [
            f"{n:g} {name}"
            for name in ("areas", "seasons", "bio_patterns", "platoons")
            if (n := report.value(f"N_{name}:")) > 1
        ]
        if parts:
            remarks.notes.append(
                f"its {listed(parts).replace('bio_', 'growth ')} are joined, so a projection "
                "keeps the last year's mix of them."
            )

    def _last_column(self) -> str | None:
        """Of those that are read. Later ones can be missing from some rows."""
        header = next(self.report.lines("TIME_SERIES", "Area"), [])
        return next((name for name in reversed(header) if name.startswith("retain(B)")), None)

    def yearly(self, column: str) -> Array:
        """A column of TIME_SERIES, summed over areas and seasons."""
        rows = self.series.during(self.years)
        years = rows.whole("Yr", self.years) - self.years[0]
        if len(set(years.tolist())) < len(self.years):
            raise InputError("TIME_SERIES lacks some years. The file may be damaged.")
        return np.bincount(years, np.nan_to_num(rows.numbers(column)).clip(0)).astype(float)

    def stock(self, name: str) -> Stock:
        month = self.report.value("Spawn_month:") - 1
        if not 0 <= month <= 12:
            raise InputError("DEFINITIONS gives no Spawn_month from 1 to 13. Run the model again.")
        output = self.population.mean_factor(
            "Fecund", None, self.report.whole("Spawn_seas:", range(1, 100))
        )
        output[..., 0] = 0
        output, weight = output[..., self.ages], self.population.weight[..., self.ages]
        self.in_tonnes = self._in_tonnes(output[-1, 0, -1] / weight[-1, 0, -1])
        spawners = self.numbers * np.exp(-self.z * month / 12)
        scale = self.yearly("SpawnBio") / (spawners * output).sum(axis=(1, 2))
        if not (np.isfinite(scale) & (scale > 0)).all():
            raise InputError("SpawnBio or Fecund is 0 in some year. The file may be damaged.")
        # A model of one sex can count only the females, which is one factor in all years.
        steady = self.population.n_sexes == 1 and np.ptp(scale) < 1e-3
        if not steady and (miss := np.abs(scale - 1).max()) > _LARGEST_SCALING:
            self.remarks.warnings.append(
                f"fecundity is scaled by up to {miss:.0%}, to give SpawnBio."
            )
        output = output * scale[:, None, None]
        # The report gives only the product of maturity and fecundity.
        mature = np.nan_to_num(output / weight).clip(0, 1) if self.in_tonnes else 1.0 * (output > 0)
        maturity, recruits = mature[:, :1], self.numbers[-1, :, 0]
        females = np.nan_to_num(recruits[0] / recruits.sum(), nan=1 / len(recruits))
        spawning_weight = weight.copy()
        spawning_weight[:, :1] = np.where(maturity > 0, output[:, :1] / maturity, weight[:, :1])
        sd = self.parameters.get("SR_sigmaR", np.nan)
        return Stock(
            name=name,
            first_age=self.first_age,
            weight=weight,
            spawning_weight=spawning_weight,
            maturity=maturity[:, 0],
            female_share=np.full(weight.shape[2], females),
            natural_mortality=self.m,
            residual_mortality=self.m,
            spawn_month=month,
            recruitment_sd=sd if sd > 0 else 1.0,
        )

    def _in_tonnes(self, output_per_kg: float) -> bool:
        """Tables that the user supplies may hold either, so then the oldest age's decides."""
        report, parameters = self.report, self.parameters
        if report.value("Empirical_wt_at_age(0,1):") == 1 or report.value("Maturity:") in (4, 5):
            return bool(0.4 < output_per_kg < 1.5)
        eggs, growth = (
            [value for label, value in parameters.items() if label.startswith(start)][:2]
            for start in ("Eggs", "Wtlen")
        )
        return eggs == (_AS_WEIGHT | {2: growth}).get(report.value("Fecundity:"))  # type: ignore[call-overload]

    def fisheries(self) -> Iterator[tuple[int, Fleet, FleetData]]:
        """Each fleet's weights are scaled to give its dead catch."""
        years, zeros = np.array(self.years), np.zeros(len(self.years))
        for entry, (numbers, weight) in self.caught.items():
            dead, weight = self.yearly(f"dead(B):_{entry.number}"), weight[..., self.ages]
            scale = dead / (numbers[..., self.ages] * weight).sum(axis=(1, 2))
            weight = weight * np.where(np.isfinite(scale) & (scale > 0), scale, 1)[:, None, None]
            totals = Totals(
                year=years, month=zeros, value=dead, log_sd=zeros * np.nan, fitted=dead > 0
            )
            fleet = Fleet(name=entry.name, species=0, kind="fishery", weight=weight)
            yield entry.number, fleet, FleetData(totals=totals)

    def surveys(self) -> Iterator[tuple[int, Fleet, FleetData]]:
        table, left_out = self.report.section("INDEX_2", "Fleet", last="Use", needed=False), []
        if "Obs" not in table.header:
            self.remarks.notes.append("the report has no section INDEX_2, and so no surveys.")
            return
        for entry in self.population.fleets:
            rows = table.during(self.years).where("Fleet", str(entry.number)).where("Use", "1")
            value, sd, month = (rows.numbers(name) for name in ("Obs", "SE", "Month"))
            if entry.kind != SURVEY or entry.units not in (0, 1):
                left_out += [entry.name] * bool(rows.rows)
            elif (kept := (value > 0) & (sd > 0) & (month >= 1) & (month <= 13)).any():
                log_sd = np.sqrt(np.log1p((sd / value) ** 2)) if entry.error == -1 else sd
                years, season = rows.whole("Yr", self.years), rows.whole("Seas", range(1, 100))[-1]
                totals = Totals(
                    year=years, month=month - 1, value=value, log_sd=log_sd, fitted=kept
                )
                yield (
                    entry.number,
                    self._survey(entry, int(season)),
                    FleetData(totals=totals.where(kept)),
                )
        if left_out:
            self.remarks.notes.append(
                f"the indices of {listed(left_out)} are left out. Only surveys of numbers or "
                "biomass are taken, and no fishery's CPUE."
            )

    def _survey(self, entry: FleetEntry, season: int) -> Fleet:
        mean = self.population.mean_factor
        return Fleet(
            name=entry.name,
            species=0,
            kind="survey",
            weight=mean("bodywt", entry.number, season)[..., self.ages],
            in_numbers=entry.units == 0,
            fixed_selectivity=mean("Asel2", entry.number, season, entry.area)[..., self.ages],
        )

    def estimates(self, stock: Stock) -> StockEstimates:
        dead, retained = (
            np.sum([self.yearly(f"{fate}(B):_{own.number}") for own in self.caught], axis=0)
            for fate in ("dead", "retain")
        )
        notes, derived = self.remarks.notes, self.report.labelled("DERIVED_QUANTITIES", "Label", 0)
        if retained[-1] < 0.9995 * dead[-1]:
            share = retained[-1] / dead[-1]
            notes.append(
                f"catch includes dead discards: {share:.1%} was retained in {self.years[-1]}."
            )
        if not self.in_tonnes:
            notes.append(
                "SSB is spawning output, not tonnes. Give limits in that unit, or as shares."
            )
        points = {ours: derived[k] for ours, k in _POINTS.items() if derived.get(k, 0) > 0}
        reported = {"ssb": self.yearly("SpawnBio"), "catch": dead}
        reported |= {} if self.first_age else {"recruits": self.recruits}
        own_f = np.array([derived.get(f"F_{year}", np.nan) for year in self.years])
        if not np.allclose(own_f, self.f.sum(axis=0).max(axis=(1, 2)), rtol=0.01, atol=1e-5):
            basis = self.report.setting("F_report_basis:")[:80].replace("_", " ").strip()
            notes.append(
                f"F is the largest F at age. The report's own is another quantity ({basis}), "
                "so its F reference points are left out."
            )
            points = {name: value for name, value in points.items() if name[0] != "F"}
        return StockEstimates(
            numbers=self.numbers[None],
            F={entry.name: f[None] for entry, f in zip(self.caught, self.f, strict=True)},
            ssb_unit="tonnes" if self.in_tonnes else "spawning output",
            recruitment=self._curve(),
            reference_points=points,
            reported=reported,
        )

    def _curve(self) -> Mapping[str, Any]:
        """R = 4 h R0 S / (S0 (1 − h) + S (5h − 1)), which is the mean."""
        start = self.report.start_of("SPAWN_RECRUIT") or 0
        head = self.report.text[start : start + 1000 * bool(start)]
        found = re.search(r"Function: *(\d{1,3})|(\d{1,3}) +# *SR_Function", head)
        labels = "SR_LN(R0)", "SR_BH_steep", "SR_sigmaR", "SR_autocorr"
        log_r0, h, sd, rho = (np.float64(self.parameters.get(label, np.nan)) for label in labels)
        s0, r0 = np.nansum(self.series.where("Era", "VIRG").numbers("SpawnBio")), np.exp(log_r0)
        if self.first_age:
            r0 *= np.mean(self.numbers[1:, :, 0].sum(axis=1) / self.recruits[:-1])
        if not (
            found
            and int(found[1] or found[2]) == _BEVERTON_HOLT
            and 0.2 < h <= 1
            and 0 < r0 / s0 < np.inf
        ):
            self.remarks.notes.append(
                "its stock-recruit curve is not Beverton and Holt's, and is left out."
            )
            return {}
        curve: dict[str, Any] = {"curve": "mean", "mean": float(r0)}
        if h < 1:
            alpha, beta = np.array([4 * h * r0, 5 * h - 1]) / (s0 * (1 - h))
            curve = {"curve": "beverton_holt", "alpha": float(alpha), "beta": float(beta)}
        curve |= {"sd": float(sd)} if sd >= 0 else {}
        return curve | ({"autocorrelation": float(rho)} if 0 < abs(rho) < 1 else {})
