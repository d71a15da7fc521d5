"""The original program's results, where they lie beside its input."""

import re
from pathlib import Path

import numpy as np

from mse.arrays import Array
from mse.contracts.original import OriginalResults
from mse.errors import InputError
from mse.tables import Layout, Problems, Range
from mse.tables.admb import Numbers, find_file, read_text
from mse.tables.book import single_table
from operating_models.hydra.parameters import Parameters
from operating_models.hydra.reader.blocks import THOUSAND

_BY_SPECIES = Layout("by_species", ("year", "species", "recruitment", "SSB"))
_LABEL = re.compile(r"^([A-Za-z]\w*).*$", re.MULTILINE)


def simulator_results(folder: Path, system: Parameters) -> OriginalResults | None:
    """From by_species.csv, which has a row for each year and species."""
    if (path := find_file(folder, f"{_BY_SPECIES.name}.csv")) is None:
        return None
    problems, shape = Problems(), (system.n_years, len(system.life.species))
    ssb, recruits = np.full((2, *shape), np.nan)
    for row in single_table(path, _BY_SPECIES, problems).rows:
        year, s = row.key("year", Range(1, shape[0])), row.key("species", Range(1, shape[1]))
        if year and s:
            ssb[year - 1, s - 1] = row["SSB"].number()
            recruits[year - 1, s - 1] = row["recruitment"].number() * THOUSAND
    if problems.errors:
        raise InputError(*problems.errors.lines())
    return results_of(system, path.name, {"ssb": ssb, "recruits": recruits})


def results_of(
    system: Parameters, source: str, series: dict[str, Array], objective: float = np.nan
) -> OriginalResults:
    years, species = system.first_year + np.arange(system.n_years), system.life.species
    return OriginalResults(
        source=source, species=species, years=years, series=series, objective=objective
    )


def reported_series(path: Path, system: Parameters) -> dict[str, Array]:
    """From the estimation version's .rep. It has no SSB, so that follows from its numbers."""
    life, n_years, text = system.life, system.n_years, read_text(path)
    (n_species, n_bins), labels = life.shape, list(_LABEL.finditer(text))

    def entry(name: str, *shape: int) -> Array:
        for label, end in zip(labels, [*(own.start() for own in labels[1:]), None], strict=False):
            if label[1] == name:
                numbers = Numbers(
                    path, text[label.end() : end], 1 + text.count("\n", 0, label.end())
                )
                values = numbers.array(name, *shape)
                numbers.finish()
                return values.swapaxes(0, 1)
        raise InputError(f"{path}: there is no line {name}.")

    by_step = n_species, n_years, life.steps, n_bins
    end = entry("EstNsize", *by_step)[:, :, -1] * life.weight * THOUSAND
    recruits, biomass = np.full((2, n_years, n_species), np.nan)
    recruits[1:] = entry("EstRec", n_species, n_years - 1) * THOUSAND
    biomass[1:] = end[:-1].sum(axis=2) + recruits[1:] * life.weight[:, 0]
    ssb = (end * life.maturity(system.covariates)).sum(axis=2)
    f = entry("EstFsize", *by_step).sum(axis=2).max(axis=2)
    f[:, system.gears.discarded.any(axis=(1, 2))] = np.nan  # the report's is of landings only
    return {"ssb": ssb, "biomass": biomass, "recruits": recruits, "F": f}
