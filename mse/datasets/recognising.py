"""Telling saved observations from other files, without the libraries that read them."""

from pathlib import Path

from mse.datasets import layouts
from mse.tables import name_key

STRUCTURE = "structure.json"
NETCDF_SUFFIXES = (".nc", ".nc4")
_NETCDF_STARTS = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def is_saved(path: Path) -> bool:
    """Two of the main tables are enough, so that a missing one is reported as such."""
    try:
        if path.is_dir():
            main = layouts.DATASET, layouts.BIOLOGY, layouts.FLEETS, layouts.TOTALS
            return len({name_key(t.name) for t in main} & own_files(path).keys()) > 1
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) in _NETCDF_STARTS or path.suffix.lower() in NETCDF_SUFFIXES
    except OSError:
        return False  # the model's own reader says why


def own_files(folder: Path) -> dict[str, Path]:
    keys = {name_key(table.name): (".csv", ".tsv") for table in layouts.TABLES}
    suffixes = keys | {Path(STRUCTURE).stem: (Path(STRUCTURE).suffix,)}
    return {
        name_key(file.stem): file
        for file in folder.iterdir()
        if file.suffix.lower() in suffixes.get(name_key(file.stem), ()) and file.name[0].isalpha()
    }
