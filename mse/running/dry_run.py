"""What a run would do and cost, from a few replicates that are timed and thrown away."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mse.errors import RunError
from mse.experiment.cluster import Cluster
from mse.experiment.loading import Loaded
from mse.experiment.schema import Experiment
from mse.metrics.scoring import MOST_PAIRED_SCENARIOS
from mse.metrics.settings import LARGEST_REPORT, LEADERS, MOST_PAIRED, SHORTLISTED
from mse.results.chunks import MARKS
from mse.results.inventory import survey
from mse.results.job import BlockResult, Job, Stopped
from mse.results.layout import STORE
from mse.results.outline import Outline
from mse.results.resuming import earlier_run
from mse.running.experiment import job_of, settings_of
from mse.running.pool import check_workers, local_cores, open_pool
from mse.running.run import console_for
from mse.running.source import current_code
from mse.storage.files import check_folder
from mse.storage.groups import CODEC
from mse.storage.places import Folder, place_of

_TIMED = range(1, 4)
_BYTES_IN_A_ROW, _BYTES_OF_FIGURES = 80, 27_000  # the latter for a policy, scenario and species


@dataclass(frozen=True)
class Estimate:
    """`pairings` has a row for each scenario and policy. `seconds` leaves out start-up."""

    about: str
    pairings: pd.DataFrame
    cores: int
    seconds: float
    bytes: int
    files: int
    output_bytes: int  # of the tables and the report
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        table = self.pairings.rename(columns=lambda name: name.replace("_", " "))
        cores = f"{self.cores:,} core{'s' * (self.cores > 1)}"
        return "\n".join(
            [
                self.about,
                table.to_string(index=False, float_format="{:.3f}".format),
                f"Time: about {_duration(self.seconds)} on {cores} like this one, after start-up.",
                f"Disk: about {_size(self.bytes)}, in {self.files:,} chunk files, "
                f"and {_size(self.output_bytes)} of tables and report.",
                *(f"Warning: {warning}" for warning in self.warnings),
            ]
        )


def estimate(
    loaded: Loaded,
    out: Folder | None,
    workers: int | None,
    overwrite: bool,
    progress: bool,
    recompute: bool,
    replacing: Collection[str] = (),
) -> Estimate:
    check_workers(workers)
    outline = Outline.of(loaded.experiment)
    store, earlier = place_of(out or "") / STORE, None
    if out is not None:
        check_folder(store.parent)
        if not overwrite:
            earlier = earlier_run(
                store, settings_of(loaded), loaded.input_hashes, outline, replacing
            )
    job, cluster = job_of(loaded, outline, progress), loaded.experiment.cluster
    chunks, stock = survey(store, job, earlier, current_code(job.outline.plugins), recompute)
    grid, pending = chunks.grid, stock.pending
    with console_for(progress).status("Timing a few replicates"):
        samples = _samples(job, cluster)
    table = pd.DataFrame(_row(loaded, key, pending, own) for key, own in samples.items())
    queued = cluster.jobs * cluster.cores if cluster.type != "local" else 0
    cores = min(workers or queued or local_cores(), max(int(table["to_compute"].sum()), 1))
    return Estimate(
        about=_about(loaded, job),
        pairings=table,
        cores=cores,
        seconds=float(table["to_compute"] @ table["seconds_each"]) / cores,
        bytes=grid.replicates * sum(_stored_bytes(own[-1]) for own in samples.values()),
        files=len(grid.keys) * grid.n_chunks * (len(chunks.names) + len(MARKS)),
        output_bytes=_output_bytes(loaded.experiment, job),
        warnings=tuple(
            f"policy {policy} failed in scenario {scenario} ({failure.stage}): {failure.message}"
            for (scenario, policy), own in samples.items()
            for failure in [failure for result in own for failure in result.failures][:1]
        ),
    )


def _samples(job: Job, cluster: Cluster) -> dict[Any, list[BlockResult]]:
    samples: dict[Any, list[BlockResult]] = {key: [] for key in job.tasks}
    singly = {key: [range(number, number + 1) for number in _TIMED] for key in job.tasks}
    with open_pool(workers=1, cluster=cluster) as pool:
        for result in filter(None, pool.results(pool.pack(job.tasks), singly, job.seed)):
            if isinstance(result, Stopped):
                raise RunError(f"{result}.")
            samples[result.block.key].append(result)
    return samples


def _row(loaded: Loaded, key: Any, pending: Any, samples: list[BlockResult]) -> dict[str, Any]:
    experiment, (scenario, policy) = loaded.experiment, key
    chosen = {kind: experiment.policies[policy].choices(kind) for kind in ("estimator", "rule")}
    return {
        "scenario": scenario,
        "model": experiment.scenarios[scenario].operating_model.name,
        "policy": policy,
        **{kind: ", ".join(dict.fromkeys(c.name for c in own)) for kind, own in chosen.items()},
        "to_compute": sum(map(len, pending.get(key, ()))),
        "seconds_each": sorted(sample.seconds for sample in samples)[len(samples) // 2],
    }


def _stored_bytes(sample: BlockResult) -> int:
    return len(CODEC.encode(b"".join(values.tobytes() for values in sample.arrays.values())))


def _output_bytes(experiment: Experiment, job: Job) -> int:
    settings, n = experiment.metrics, len(experiment.policies)
    scenarios = len(experiment.scenarios) + (len(experiment.scenarios) > 1)  # and their mean
    views = scenarios * (species := job.template.sizes["species"])
    windows = len(settings.year_slices(job.template["year"].values.tolist()))
    pairs = n * (n - 1) // 2 if n <= MOST_PAIRED or settings.every_pair else n * (LEADERS + 1)
    m = len(experiment.scenarios)
    between = (m * (m - 1) // 2 if m <= MOST_PAIRED_SCENARIOS else m - 1) * n * species
    rows = ((n + pairs) * views + between) * windows * len(settings.metrics())
    shown = n if n <= MOST_PAIRED else SHORTLISTED
    return rows * _BYTES_IN_A_ROW + min(shown * views * _BYTES_OF_FIGURES, LARGEST_REPORT)


def _about(loaded: Loaded, job: Job) -> str:
    experiment, years = loaded.experiment, job.template["year"].values
    species = ", ".join(job.template["species"].values)
    return (
        f"{experiment.title}\n{experiment.replicates:,} replicates of {years[0]}-{years[-1]} for "
        f"each row, with seed {experiment.seed}. Species: {species}."
    )


def _duration(seconds: float) -> str:
    for unit, length in ("days", 86400), ("h", 3600), ("min", 60):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.0f} s"


def _size(count: int) -> str:
    for unit, size in ("TB", 1e12), ("GB", 1e9), ("MB", 1e6):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count / 1e3:.0f} kB"
