"""The functions behind the commands. Each imports what it needs, so that `mse --help` is quick."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from mse.errors import InputError, unknown

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from distributed import Client

    from mse.contracts import Dataset
    from mse.contracts.fit import Fit
    from mse.running.dry_run import Estimate
    from mse.storage.places import Place
    from mse.tracing.trace import Trace
    from mse.tuning.tuner import Tuning

PathLike = str | os.PathLike[str]
# A run's output folder, or the Dataset that `run` or `open_results` returned.
Results: TypeAlias = "PathLike | xr.Dataset"


def run(
    experiment: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    data: PathLike | None = None,
    replicates: int | None = None,
    years: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    overwrite: bool = False,
    progress: bool = False,
    recompute: bool = False,
    replace: str | Sequence[str] = (),
) -> "xr.Dataset":
    """Run an experiment: a TOML file, the name of a shipped one, or a dictionary like the file.

    Writes results.zarr, summary.csv and report.html into `out`, and returns the first, lazily.
    `out` is a folder or an fsspec URL. If it holds a run of the same experiment, only what that
    lacks is computed. Raises RunError if the run cannot finish. With `progress`, it prints a
    progress bar and then the main metrics. With `recompute`, replicates that other code stored
    are computed again. `replace` names edited policies, or grids of them, to compute again.
    """
    given = dict(locals())
    from mse.commands.run import run_and_report

    return run_and_report(**given).results


def dry_run(
    experiment: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    data: PathLike | None = None,
    replicates: int | None = None,
    years: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
    recompute: bool = False,
    replace: str | Sequence[str] = (),
) -> "Estimate":
    """What `run` would compute, and its time and disk. Print the result. Nothing is written."""
    from mse.experiment.loading import load
    from mse.running.dry_run import estimate
    from mse.running.replacing import as_stored, to_replace

    loaded = load(experiment, data, replicates=replicates, years=years, seed=seed)
    loaded = as_stored(loaded, out, overwrite)
    replacing = to_replace(loaded, replace, overwrite)
    return estimate(loaded, out, workers, overwrite, progress, recompute, replacing)


def report(
    folder: Results, *, figures: str | None = None, trajectories: str | None = None
) -> "Place":
    """Write a run's tables and report.html again. Returns the report's path.

    Also saves its `figures` as "svg", "png" or "pdf", and its `trajectories` as "csv" or "netcdf".
    """
    from mse.cautions import warn
    from mse.reports.outputs import check_formats, write_outputs
    from mse.reports.run.cautions import all_warnings
    from mse.results.layout import folder_of, store_path
    from mse.self_testing.store import is_self_test

    check_formats(figures, trajectories)
    place = folder_of(folder)
    if not is_self_test(open_results(folder)):
        warn(all_warnings(write_outputs(place, None, figures, trajectories)))
    elif figures or trajectories:
        raise InputError(f"{place} holds a self-test. Leave out --figures and --trajectories.")
    else:
        from mse.reports.self_test_outputs import write_self_test_outputs  # with matplotlib

        write_self_test_outputs(place)
    return store_path(place).parent / "report.html"


def summary(folder: Results) -> "pd.DataFrame":
    """A run's metrics, with a row for each scenario, policy and species, or a self-test's."""
    from mse.results.summary import Scores
    from mse.self_testing.statistics import statistics
    from mse.self_testing.store import is_self_test

    if is_self_test(results := open_results(folder)):
        return statistics(results).summary
    return (scores := Scores.of(folder)).with_settings(scores.summary)


def performance(
    folder: Results, *, paired: bool | Literal["policies", "scenarios"] = False
) -> "pd.DataFrame":
    """A run's metrics and Monte Carlo errors by window.

    If `paired`, their differences between pairs of policies, or with "scenarios" of those.
    """
    from mse.results.summary import Scores

    if isinstance(paired, str) and paired not in (allowed := ("policies", "scenarios")):
        raise InputError(f"paired: {unknown('value', paired, allowed)}")
    scores = Scores.of(folder)
    if paired == "scenarios":
        return scores.with_settings(scores.scenario_differences, "scenario")
    return scores.with_settings(scores.differences if paired else scores.performance)


def fleet_performance(folder: Results, *, paired: bool = False) -> "pd.DataFrame":
    """As `performance`, for each fleet: its catch, discards, effort and revenue."""
    from mse.results.fleets import FleetScores
    from mse.results.summary import Scores

    if not (fleets := FleetScores(Scores.of(folder))).is_stored:
        raise InputError(
            "The run has no results by fleet. Put by_fleet = true at the top of the experiment, "
            "and run it with --overwrite."
        )
    return fleets.scores.with_settings(fleets.differences if paired else fleets.performance)


def f_ranges(folder: Results) -> "pd.DataFrame":
    """From each grid over F: Fmsy, the range within 95% of its yield, and the F at 5% risk."""
    from mse.cautions import lines, warn
    from mse.reports.grids.ranges import range_cautions, ranges_table
    from mse.reports.run.study import Study

    study = Study.of(folder)
    warn(lines(range_cautions(study), study.scenarios))
    return ranges_table(study)


def reference_points(folder: Results) -> "pd.DataFrame":
    """A run's true reference points, with a row for each scenario, point and species."""
    from mse.results.summary import Scores

    return (scores := Scores.of(folder)).with_settings(scores.reference_points)


def open_results(folder: Results) -> "xr.Dataset":
    """A run's projection, by (scenario, policy, replicate, year, species), read lazily."""
    from mse.results.layout import folder_of, open_store

    return open_store(folder_of(folder))


def open_history(folder: Results) -> "xr.Dataset":
    """A run's history, by (scenario, year, species)."""
    from mse.results.layout import folder_of, open_store

    return open_store(folder_of(folder), "history")


def fit(
    data: "PathLike | Dataset",
    out: PathLike | None = None,
    *,
    model: str = "ceattle",
    draws: int = 0,
    **options: Any,
) -> "Fit":
    """Fit a model to a data file. With `out`, also write series.csv, fit.json and report.html.

    `options` are the model's own, such as predation, estimate_m and last_year for CEATTLE.
    """
    from mse.commands.fit import fit_data

    given = Path(data) if isinstance(data, str | os.PathLike) else data
    return fit_data(given, None if out is None else Path(out), model, draws, options)[0]


def self_test(
    data: "PathLike | Dataset",
    out: PathLike,
    *,
    model: str = "ceattle",
    estimator: str | Mapping[str, Any] | None = None,
    replicates: int = 100,
    redraw_recruitment: bool = False,
    error_scale: float = 1.0,
    seed: int = 1,
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    overwrite: bool = False,
    progress: bool = False,
    recompute: bool = False,
    **options: Any,
) -> "xr.Dataset":
    """Fit a model, simulate data sets from the fit, and refit each from default starts.

    `options` are the model's own, as for `fit`. With `estimator`, a name or a table of options
    with the name as `type`, that one refits instead. Writes and resumes as `run` does.
    """
    from mse.contracts.options import validated
    from mse.reports.self_test_outputs import write_self_test_outputs
    from mse.results.ownership import protect
    from mse.self_testing.design import Simulation, cross_estimator, truth_model
    from mse.self_testing.run import run_self_test

    protect(out, "self-test", overwrite)
    draws = {"replicates": replicates, "seed": seed, "error_scale": error_scale}
    run_self_test(
        Path(data) if isinstance(data, str | os.PathLike) else data,
        out,
        truth_model(model, options),
        None if estimator is None else cross_estimator(estimator),
        validated(Simulation, draws | {"redraw_recruitment": redraw_recruitment}),
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
        progress=progress,
        recompute=recompute,
    )
    write_self_test_outputs(out)
    return open_results(out)


def tune(
    experiment: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    target: str = "risk_3=5%",
    policy: str | None = None,
    setting: str = "rule.multiplier",
    low: float = 0.0,
    high: float = 4.0,
    maximise: str | None = None,
    species: str | None = None,
    window: str = "all",
    scenario: str | None = None,
    data: PathLike | None = None,
    replicates: int | None = None,
    years: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    progress: bool = False,
) -> "Tuning":
    """Find the value of a policy's setting, from `low` to `high`, that just meets `target`.

    With `maximise`, find the value that gives most of that metric and still meets the target.
    With `out`, also write tuning.json and trials.csv.
    """
    from mse.experiment.loading import load
    from mse.results.ownership import protect
    from mse.tuning.tuner import Question, tuned

    protect(out, "tune")
    loaded = load(experiment, data, replicates=replicates, years=years, seed=seed)
    question = Question(policy, setting, low, high, target, maximise, species, window, scenario)
    return tuned(loaded, question, None if out is None else Path(out), workers, scheduler, progress)


def trace(
    experiment: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    policy: str | None = None,
    replicate: int = 1,
    scenario: str | None = None,
    results: "PathLike | xr.Dataset | None" = None,
    data: PathLike | None = None,
    years: int | None = None,
    seed: int | None = None,
    progress: bool = False,
) -> "Trace":
    """Run one replicate again, and keep its truth, observations, assessments and decisions.

    With `out`, also write them as CSV files, with trace.html. `results` is the run to explain:
    its years and seed are taken, and the trace is compared with its replicate.
    """
    from mse.commands.trace import trace_replicate
    from mse.results.ownership import protect
    from mse.storage.files import check_folder

    if (folder := None if out is None else Path(out)) is not None:
        check_folder(folder)
    protect(folder, "trace")
    chosen, overrides = (scenario, policy, replicate), {"years": years, "seed": seed}
    return trace_replicate(experiment, folder, chosen, results, data, overrides, progress)


def hindcast(
    data: PathLike, out: PathLike | None = None, *, model: str, **options: Any
) -> "pd.DataFrame":
    """Replay the parameters stored with a model's files. With `out`, also write series.csv."""
    from mse.commands.hindcast import hindcast_data
    from mse.results.ownership import protect

    protect(out, "hindcast")
    return hindcast_data(Path(data), None if out is None else Path(out), model, options)


def observations(
    source: "PathLike | Mapping[str, Any] | Dataset",
    out: PathLike | None = None,
    *,
    model: str = "ceattle",
    data: PathLike | None = None,
    scenario: str | None = None,
    seed: int | None = None,
    overwrite: bool = False,
) -> "Dataset":
    """Observations in the common schema: saved ones, a model's files, or a scenario's history.

    With `out`, also save them: as NetCDF if it ends in .nc, else as a folder of CSV files.
    """
    from dataclasses import replace

    from mse.commands.observations import dataset_from
    from mse.datasets.files import check_target, write_dataset

    if out is not None:
        check_target(Path(out), overwrite)
        if isinstance(source, str | os.PathLike) and Path(source).resolve() == Path(out).resolve():
            raise InputError(f"--out: {out} is where the data are read from. Choose another.")
    dataset = dataset_from(source, model, data, scenario, seed)
    left_out = () if out is None else write_dataset(dataset, Path(out), overwrite)
    return replace(dataset, notes=(*dataset.notes, *left_out))


def import_assessment(
    sources: PathLike | Sequence[PathLike],
    out: PathLike | None = None,
    *,
    objects: str | Sequence[str] = (),
    names: str | Sequence[str] = (),
    multiplier: float | Sequence[float] = 1.0,
    weight_multiplier: float | Sequence[float] = 1.0,
    leave_out: str | Sequence[str] = (),
    overwrite: bool = False,
) -> "Dataset":
    """Read assessments by Stock Synthesis, SAM or FLR, or Lowestoft or CSV files, as one system.

    `objects` choose among those in R files, and `leave_out` names surveys. `names` and the
    multipliers of numbers and of weights are by assessment, in order. With `out`, also write the
    common schema there, with estimates.csv and series.csv.
    """
    from dataclasses import replace

    from mse.commands.import_assessment import check_out, save
    from mse.importing.sources import imported

    paths = [
        Path(own) for own in ([sources] if isinstance(sources, str | os.PathLike) else sources)
    ]
    if out is not None:
        check_out(Path(out), paths, overwrite)
    dataset = imported(
        paths,
        objects=objects,
        names=names,
        multiplier=multiplier,
        weight_multiplier=weight_multiplier,
        leave_out=leave_out,
    )
    left_out = () if out is None else save(dataset, Path(out), overwrite)
    return replace(dataset, notes=(*dataset.notes, *left_out))


def check(
    file: PathLike | Mapping[str, Any],
    *,
    data: PathLike | None = None,
    model: str = "ceattle",
    progress: bool = False,
) -> list[str]:
    """Check a data file or an experiment. Raises InputError with all problems; returns warnings.

    With `progress`, it shows the search for each reference point.
    """
    from mse.commands.check import check_file

    return check_file(file, data, model, progress)


def check_plugin(
    plugin: str | type,
    options: Mapping[str, Any] | None = None,
    *,
    kind: str | None = None,
    on: PathLike | Mapping[str, Any] | None = None,
    data: PathLike | None = None,
) -> list[str]:
    """Try a plug-in against its contract: a class, "file.py:Class" or an installed name.

    It is tried on the first scenario of the experiment `on`, by default a demo. Raises InputError
    with what is wrong; returns what holds.
    """
    from mse.commands.check_plugin import try_plugin

    return try_plugin(plugin, kind, options or {}, on, data)


def init(
    name: PathLike,
    *,
    data: PathLike | None = None,
    model: str | None = None,
    objects: Sequence[str] = (),
) -> Path:
    """Write a commented experiment, on a made-up system or on any `data` that can be read.

    Their format is recognised, and `model` settles doubt. `objects` picks from an R file.
    """
    from mse.commands.init import write_starter

    chosen = [objects] if isinstance(objects, str) else objects
    return write_starter(Path(name), None if data is None else Path(data), model, chosen)


def available() -> dict[str, dict[str, str]]:
    """The installed plug-ins of each kind and the shipped experiments, each with one line on it."""
    from mse.commands.listing import listing

    return listing()
