"""Finding assessments among R's saved objects, and pairing each FLStock with its indices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mse.contracts import Dataset
from mse.errors import InputError, located, unknown
from mse.importing.remarks import Remarks, name_from
from mse.tables.book import content_of
from mse.tables.limits import MOST_UNPACKED_BYTES
from mse.tables.r_files import RObject, r_objects

_SUFFIXES = (".rds", ".rda", ".rdata")
_KINDS = {"sam": "sam", "FLStock": "stock", "FLStockR": "stock", "FLIndices": "indices"}
_KINDS |= {"FLIndex": "indices", "FLIndexBiomass": "indices"}


@dataclass(eq=False)
class Found:
    file: Path
    name: str  # what --object calls it
    kind: str
    content: RObject
    in_list: bool
    indices: list["Found"] = field(default_factory=list)

    def read(self) -> tuple[Dataset, Remarks]:
        from mse.importing import flr, sam  # every R file is looked into, and few hold these
        from mse.importing.ices import dataset_of

        remarks = Remarks(f"{self.file}, {self.name}")
        own = "".join(self.content.attribute("name").texts()[:1]).strip()
        name = self.name if self.in_list else own or name_from(self.file)
        with located(remarks.place):
            if self.kind == "sam":
                return dataset_of(sam.stock_in(self.content, name, remarks), remarks), remarks
            indices = [(found.name, found.content) for found in self.indices]
            return dataset_of(flr.stock_in(self.content, indices, name, remarks), remarks), remarks


def objects_in(path: Path) -> list[Found]:
    """SAM fits, FLStocks and indices in an R file, or in a folder's."""
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    found: list[Found] = []
    for file in files:
        if file.name.lower().endswith(_SUFFIXES) and not (path.is_dir() and file.name[0] in ".~"):
            for name, content in r_objects(
                str(file), content_of(file, MOST_UNPACKED_BYTES)
            ).items():
                found += _within(file, name or file.stem, content, 0)
    for own in [own for own in found if sum(own.name == other.name for other in found) > 1]:
        own.name = f"{own.file.name}:{own.name}"
    return found


def _within(file: Path, name: str, content: RObject, depth: int) -> Iterator[Found]:
    if kind := next(filter(None, map(_KINDS.get, content.classes)), None):
        yield Found(file, name, kind, content, in_list=depth > 0)
    elif depth < 2:
        names = content.attribute("names").texts()
        for i, item in enumerate(content.items):
            own = "".join(names[i : i + 1]) or f"{name}_{i + 1}"
            yield from _within(file, own, item, depth + 1)


def assessments(sources: Sequence[list[Found]], objects: Sequence[str]) -> list[list[Found]]:
    """Those of each source. Indices go with the FLStock beside them, or else the one before."""
    names = [own.name for found in sources for own in found]
    if strays := [name for name in objects if name not in names]:
        raise InputError(*(f"--object: {unknown('object', name, names)}" for name in strays))
    chosen = [_chosen([f for f in found if f.kind != "indices"], objects) for found in sources]
    for i, found in enumerate(sources):
        indices = [own for own in found if own.kind == "indices"]
        if not indices or (chosen[i] and chosen[i][0].kind == "sam"):
            continue
        near = [*chosen[i::-1], *chosen[i:]]
        stocks = next(filter(None, ([f for f in own if f.kind == "stock"] for own in near)), [])
        if len(stocks) != 1:
            raise InputError(
                f"{indices[0].file}: its indices must belong to one FLStock. Name each stock's "
                "file, and after it the file of its indices."
            )
        if any("FLIndices" in own.content.classes for own in indices):
            asked = [own for own in indices if own.name in objects]
            indices = asked or _chosen([f for f in indices if "FLIndices" in f.content.classes], ())
        stocks[0].indices += indices
    return chosen


def _chosen(found: list[Found], objects: Sequence[str]) -> list[Found]:
    asked = [own for name in dict.fromkeys(objects) for own in found if own.name == name]
    if asked or len(found) < 2:
        return asked or found
    files = {own.file for own in found}
    raise InputError(
        f"{found[0].file if len(files) == 1 else found[0].file.parent}: holds several objects "
        f"that could be meant: {', '.join(own.name for own in found)}. Choose with --object."
    )
