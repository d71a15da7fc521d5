"""A replay of the parameters stored with a model's native files."""

from pathlib import Path
from typing import Any

import pandas as pd

from mse.cautions import warn
from mse.contracts.optional import HasIndicators, Hindcasts, ReadsOriginalResults
from mse.contracts.options import validated
from mse.errors import InputError
from mse.registry import find
from mse.results.fit_files import series_table
from mse.storage.files import check_folder, write_csv


def hindcast_data(
    data: Path, out: Path | None, model: str, options: dict[str, Any]
) -> pd.DataFrame:
    plugin = find("operating_model", model)
    if not isinstance(plugin, Hindcasts):
        raise InputError(f"--model: {model} files hold no parameters to replay. Use `mse fit`.")
    settings = validated(plugin.FileOptions, options)
    if out is not None:
        check_folder(out)
    species, series = plugin.hindcast(data, settings)
    table = series_table(series, species)
    reads = plugin.original_results if isinstance(plugin, ReadsOriginalResults) else None
    original = reads(data, settings) if reads else None
    if original is not None and (comparison := original.compare_replay(series)):
        table.attrs["comparison"] = comparison
        warn([] if comparison.agrees else [comparison.text])
    if out is not None:
        write_csv(out / "series.csv", table)
        if isinstance(plugin, HasIndicators):
            columns = {name: x.T.ravel() for name, x in plugin.indicators(data, settings).items()}
            write_csv(out / "indicators.csv", table[["species", "year"]].assign(**columns))
    return table
