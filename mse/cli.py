"""The `mse` command."""

import io
import logging
import shlex
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import mse
from mse.running.garbage import sweep_less

app = typer.Typer(
    help="Management strategy evaluation for multispecies fisheries.",
    no_args_is_help=True,
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # loading rich would take longer than all the rest of --help
)

_shown: set[str] = set()

Out = Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]
Data = Annotated[Path | None, Option(metavar="DIR", help="The folder with the experiment's data.")]
EstimateGrowth = Annotated[
    str | None, Option(metavar="CURVE", help="Estimate growth: von_bertalanffy or richards.")
]
Suitability = Annotated[
    str | None, Option(metavar="FORM", help="Estimate suitability: lognormal or gamma.")
]
Model = Annotated[
    str, Option(help="The model: ceattle, sms, hydra or herring. Fits also take production.")
]
Random = Annotated[
    str | None,
    Option(
        metavar="PROCESS,...",
        help="Random effects: recruitment, selectivity, catchability, natural_mortality.",
    ),
]
Recompute = Annotated[
    bool, Option("--recompute", help="Recompute replicates stored by other versions of the code.")
]
Replicates = Annotated[int | None, Option(help="Number of replicates. Default: the experiment's.")]
Years = Annotated[int | None, Option(help="Years to project. Default: the experiment's.")]
Seed = Annotated[int | None, Option(help="Random seed. Default: the experiment's.")]
Workers = Annotated[int | None, Option(help="Number of local processes. Default: one per core.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Use this dask scheduler's workers.")
]
EstimateM = Annotated[bool, Option("--estimate-m", help="Estimate one M for each species.")]
LastYear = Annotated[int | None, Option(help="Leave out the data after this year.")]
Policy = Annotated[str | None, Option(help="The policy's name, if the experiment has several.")]
Objects = Annotated[
    list[str] | None,
    Option("--object", help="The object to read, if an R file has several. Repeatable."),
]


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"mse {version('multispecies-mse')}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Holds the flags that belong to no command."""


@app.command()
def run(
    experiment: Annotated[str, Argument(help="A TOML file, or a name from `mse list`.")],
    out: Annotated[
        str | None, Option(metavar="DIR", help="The folder or URL for the results. Required.")
    ] = None,
    data: Data = None,
    replicates: Replicates = None,
    years: Years = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Discard the results in --out.")] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only estimate time and disk space. Needs no --out.")
    ] = False,
    recompute: Recompute = False,
    replace: Annotated[
        list[str] | None,
        Option(metavar="POLICY", help="Recompute this policy or grid after an edit. Repeatable."),
    ] = None,
) -> None:
    """Run an experiment, or resume one that was stopped."""
    given: dict[str, Any] = {"data": data, "replicates": replicates, "years": years, "seed": seed}
    given |= {"workers": workers, "overwrite": overwrite, "recompute": recompute, "progress": True}
    given["replace"] = replace or ()
    if dry_run:
        print(mse.dry_run(experiment, out, **given))
        return
    if not out:
        raise mse.InputError("--out is missing. Name the folder for the results.")
    from mse.commands.run import run_and_report

    run_and_report(experiment, out, scheduler=scheduler, **given)
    print(f"Wrote results.zarr, summary.csv and report.html in {out}")


@app.command()
def report(
    folder: Annotated[str, Argument(metavar="DIR", help="A run's output folder.")],
    figures: Annotated[
        str | None, Option(metavar="svg|png|pdf", help="Also save the figures in DIR/figures.")
    ] = None,
    trajectories: Annotated[
        str | None, Option(metavar="csv|netcdf", help="Also export each replicate's yearly values.")
    ] = None,
) -> None:
    """Write a run's tables and report.html again."""
    path = mse.report(folder, figures=figures, trajectories=trajectories)
    more = [name for name, asked in (("figures", figures), ("trajectories", trajectories)) if asked]
    print(f"Wrote {path}" + f", and the {' and '.join(more)} beside it" * bool(more))


@app.command()
def fit(
    data: Annotated[
        Path, Argument(help="An Rceattle file, the folder of another model, or saved observations.")
    ],
    out: Out,
    model: Model = "ceattle",
    predation: Annotated[bool, Option("--predation", help="Fit with predation.")] = False,
    estimate_m: EstimateM = False,
    random: Random = None,
    estimate_growth: EstimateGrowth = None,
    suitability: Suitability = None,
    last_year: LastYear = None,
    retrospective: Annotated[int | None, Option(help="Retrospective peels. Default: 5.")] = None,
    jitter: Annotated[int | None, Option(help="Refits from jittered starts. Default: 3.")] = None,
    draws: Annotated[int, Option(help="Parameter draws to write to draws.csv.")] = 0,
    seed: Annotated[int | None, Option(help="Seed for jitter and draws. Default: 1.")] = None,
    settings: Annotated[
        Path | None, Option(metavar="FILE", help="TOML with priors, growth, recruitment and more.")
    ] = None,
) -> None:
    """Fit an assessment model to data."""
    from mse.commands.fit import fit_data
    from mse.reports.fit_tables import fit_outcome

    flags: dict[str, Any] = {
        "predation": predation or None,
        "estimate_m": estimate_m or None,
        "seed": seed,
    }
    flags |= {"last_year": last_year, "retrospective": retrospective, "jitter": jitter}
    flags |= {"estimate_growth": estimate_growth, "suitability": suitability}
    options = _options(settings, {**flags, "random": _names(random)})
    print(fit_outcome(*fit_data(data, out, model, draws, options)))
    print(f"Wrote series.csv, parameters.csv, fit.json and report.html in {out}")


@app.command()
def self_test(
    data: Annotated[Path, Argument(help="The data to fit, as for `mse fit`.")],
    out: Annotated[str, Option(metavar="DIR", help="The folder or URL for the results.")],
    model: Model = "ceattle",
    predation: Annotated[bool, Option("--predation", help="Fit with predation.")] = False,
    estimate_m: EstimateM = False,
    random: Random = None,
    estimate_growth: EstimateGrowth = None,
    suitability: Suitability = None,
    last_year: LastYear = None,
    replicates: Annotated[int | None, Option(help="Data sets to simulate. Default: 100.")] = None,
    redraw_recruitment: Annotated[
        bool, Option("--redraw-recruitment", help="Draw new recruitment in each replicate.")
    ] = False,
    error_scale: Annotated[
        float | None, Option(help="A factor on the sd of observation errors.")
    ] = None,
    estimator: Annotated[
        str | None, Option(help="Refit with this other estimator, as a cross-test.")
    ] = None,
    seed: Annotated[int | None, Option(help="Random seed. Default: 1.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Discard the results in --out.")] = False,
    settings: Annotated[Path | None, Option(metavar="FILE", help="TOML with more options.")] = None,
    recompute: Recompute = False,
) -> None:
    """Refit a model to data simulated from its own fit.

    The report shows how well the refits recover the true values.
    """
    from mse.reports.self_test_report import self_test_outcome

    flags: dict[str, Any] = {"predation": predation or None, "estimate_m": estimate_m or None}
    flags |= {"last_year": last_year, "replicates": replicates, "error_scale": error_scale}
    flags |= {
        "redraw_recruitment": redraw_recruitment or None,
        "seed": seed,
        "random": _names(random),
        "estimate_growth": estimate_growth,
        "suitability": suitability,
    }
    running = {"workers": workers, "scheduler": scheduler, "overwrite": overwrite, "progress": True}
    running["recompute"] = recompute
    options = _options(settings, flags, *running)
    if estimator is not None:
        table = options.get("estimator")
        options["estimator"] = (table if isinstance(table, dict) else {}) | {"type": estimator}
    options |= running
    print(self_test_outcome(mse.self_test(data, out, model=model, **options)))
    print(f"Wrote results.zarr, summary.csv, three more tables and report.html in {out}")


@app.command()
def tune(
    experiment: Annotated[str, Argument(help="A TOML file, or a name from `mse list`.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The folder for tuning.json and trials.csv.")
    ] = None,
    target: Annotated[str, Option(help="A metric, then =, <= or >=, and a value.")] = "risk_3=5%",
    policy: Policy = None,
    setting: Annotated[str, Option(help="The policy's setting to vary.")] = "rule.multiplier",
    low: Annotated[float, Option(help="The least value to try.")] = 0.0,
    high: Annotated[float, Option(help="The greatest value to try.")] = 4.0,
    maximise: Annotated[
        str | None, Option(help="A metric to maximise within the target, such as mean_catch.")
    ] = None,
    species: Annotated[
        str | None, Option(help="The species that must meet the target. Default: the worst.")
    ] = None,
    window: Annotated[str, Option(help="The window of years to score, by name.")] = "all",
    scenario: Annotated[
        str | None, Option(help="The scenario to tune in. Default: the reference set.")
    ] = None,
    data: Data = None,
    replicates: Replicates = None,
    years: Years = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the value of a policy's setting that meets a target.

    The value is then confirmed on fresh replicates.
    """
    print(mse.tune(**locals(), progress=True))


@app.command()
def trace(
    experiment: Annotated[str, Argument(help="A TOML file, or a name from `mse list`.")],
    out: Out,
    policy: Policy = None,
    replicate: Annotated[int, Option(help="The replicate's number, counted from 1.")] = 1,
    scenario: Annotated[str | None, Option(help="The scenario's name. Default: the first.")] = None,
    results: Annotated[
        str | None,
        Option(metavar="DIR", help="A run to compare with. Its years and seed are used."),
    ] = None,
    data: Data = None,
    years: Years = None,
    seed: Seed = None,
) -> None:
    """Rerun one replicate, and show how each quota was set."""
    traced = mse.trace(**locals(), progress=True)
    from mse.reports.trace.page import trace_outcome

    print(trace_outcome(traced))
    print(f"Wrote trace.html, decisions.csv and more tables in {out}")


@app.command()
def hindcast(
    data: Annotated[Path, Argument(help="The folder with one model run's files.")],
    out: Out,
    model: Model,
    species: Annotated[
        str | None, Option(help="Species names, with commas, if the files lack them.")
    ] = None,
    first_year: Annotated[
        int | None, Option(help="The first year, if the files lack calendar years.")
    ] = None,
    settings: Annotated[Path | None, Option(metavar="FILE", help="TOML with more options.")] = None,
) -> None:
    """Rebuild a history from stored parameters, without fitting."""
    options = _options(settings, {"species_names": _names(species), "first_year": first_year})
    comparison = mse.hindcast(data, out, model=model, **options).attrs.get("comparison")
    if comparison and comparison.agrees:  # otherwise it was a warning
        print(comparison.text)
    print(f"Wrote series.csv in {out}")


def _names(text: str | None) -> list[str] | None:
    return [name.strip() for name in text.split(",")] if text else None


def _options(settings: Path | None, flags: Mapping[str, Any], *barred: str) -> dict[str, Any]:
    """The settings file's options, under the flags that were given."""
    from mse.experiment.loading import read_toml

    options = read_toml(settings) if settings else {}
    if clashes := sorted(options.keys() & {"data", "out", "model", "draws", *barred}):
        raise mse.InputError(f"{settings}: give {', '.join(clashes)} on the command line.")
    return options | {name: value for name, value in flags.items() if value is not None}


@app.command()
def observations(
    source: Annotated[str, Argument(help="A model's data files, or an experiment.")],
    out: Annotated[Path, Option(metavar="PATH", help="A .nc file, or a folder for CSV files.")],
    model: Model = "ceattle",
    data: Data = None,
    scenario: Annotated[
        str | None, Option(help="The experiment's scenario to sample. Default: the first.")
    ] = None,
    seed: Seed = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the data in --out.")] = False,
) -> None:
    """Save observations in a form that every estimator can fit."""
    dataset = mse.observations(
        source, out, model=model, data=data, scenario=scenario, seed=seed, overwrite=overwrite
    )
    for note in dataset.notes:
        print(f"Note: {note}")
    print(f"Wrote {out}")


@app.command("import")
def import_(
    sources: Annotated[
        list[Path],
        Argument(metavar="SOURCE...", help="Files or folders of SS3, SAM, FLR, Lowestoft or CSV."),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the CSV files.")],
    objects: Objects = None,
    names: Annotated[
        list[str] | None, Option("--name", help="A stock's name. Repeat for each stock, in order.")
    ] = None,
    multiplier: Annotated[
        list[float] | None,
        Option(help="Factor from numbers to thousands. Give one, or one per stock."),
    ] = None,
    weight_multiplier: Annotated[
        list[float] | None, Option(help="Factor from weights to kg. Give one, or one per stock.")
    ] = None,
    leave_out: Annotated[
        list[str] | None, Option(metavar="SURVEY", help="A survey not to import. Repeatable.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the data in --out.")] = False,
) -> None:
    """Import accepted assessments, to use as an operating model."""
    given = {name: value for name, value in locals().items() if value is not None}
    from mse.commands.import_assessment import outcome

    dataset = mse.import_assessment(**given)
    for note in dataset.notes:
        if note not in _shown:
            print(f"Note: {note}")
    print(outcome(dataset))
    print(f"Wrote {out}" + ", with estimates.csv and series.csv" * bool(dataset.estimates))


@app.command()
def check(
    file: Annotated[str, Argument(help="A data file or folder, or an experiment.")],
    data: Data = None,
    model: Model = "ceattle",
) -> None:
    """List all problems of a data file or an experiment."""
    for note in mse.check(file, data=data, model=model, progress=True):
        if note not in _shown:
            print(f"Note: {note}")
    print(f"{file} can be used.")


@app.command()
def check_plugin(
    plugin: Annotated[str, Argument(help="file.py:Class, or an installed name.")],
    settings: Annotated[Path | None, Option(metavar="FILE", help="TOML with its options.")] = None,
    kind: Annotated[
        str | None,
        Option(help="If the name is ambiguous: operating_model, observer, estimator or rule."),
    ] = None,
    on: Annotated[
        str | None,
        Option(
            metavar="EXPERIMENT", help="Test on this experiment's first scenario. Default: a demo."
        ),
    ] = None,
    data: Data = None,
) -> None:
    """Test that a plug-in follows its contract."""
    from mse.experiment.loading import read_toml

    options = read_toml(settings) if settings else {}
    for promise in mse.check_plugin(plugin, options, kind=kind, on=on, data=data):
        print(f"Holds: {promise}.")


@app.command()
def init(
    name: Annotated[Path, Argument(help="The experiment is written to NAME.toml.")],
    data: Annotated[Path | None, Option(metavar="PATH", help="Your data or assessment.")] = None,
    model: Annotated[
        str | None, Option(help="The operating model, if several can read the data.")
    ] = None,
    objects: Objects = None,
) -> None:
    """Write a commented experiment that runs as it is."""
    path = mse.init(name, data=data, model=model, objects=objects or ())
    command = shlex.join(["mse", "run", str(path), "--out", f"out/{path.stem}"])
    print(f"Wrote {path}. Run it with: {command}")


@app.command("list")
def list_(
    name: Annotated[
        str | None, Argument(help="A name to explain, or `experiment` for its settings.")
    ] = None,
) -> None:
    """List the plug-ins, metrics and shipped experiments."""
    from mse.commands.listing import details, overview

    print(overview() if name is None else details(name))


def _show_warning(message: Warning | str, *source: Any) -> None:
    if str(message) not in _shown:
        _shown.add(str(message))
        print(f"Warning: {message}", file=sys.stderr)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a Windows pipe cannot take Σ or some names
        sys.stdout.reconfigure(errors="replace")
    _shown.clear()
    warnings.showwarning = _show_warning  # type: ignore[assignment]
    # A lost connection is told in our own words, without their tracebacks before it.
    of_dask = (f"distributed.{part}" for part in ("batched", "client", "comm.tcp", "core"))
    for name in "asyncio", "tornado.application", *of_dask:
        logging.getLogger(name).disabled = True
    sweep_less()
    try:
        app()
    except mse.InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except (OSError, mse.RunError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)
