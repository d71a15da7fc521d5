"""Named blocks of parameters, and the one vector that an optimiser sees."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import wraps
from math import prod
from typing import Any, Literal, NamedTuple, TypeVar, cast

import numpy as np

from mse.arrays import Array, Ints, Mask
from mse.errors import InputError
from mse.fitting.optimiser import Bounds

# The optimiser keeps a dense Hessian, which at this size takes 800 MB.
MOST_PARAMETERS = 10_000

Process = Literal["recruitment", "selectivity", "catchability", "natural_mortality"]


class Node(NamedTuple):
    """An array on a tape, and the objective's gradient with respect to it."""

    value: Array
    adjoint: Array

    def shaped(self, *shape: int) -> "Node":
        """The same numbers, not a copy."""
        return Node(self.value.reshape(shape), self.adjoint.reshape(shape))


@dataclass(slots=True, kw_only=True)  # every refit makes dozens, and frozen ones are slow to make
class Block:
    """Parameters of one name and owner. A year axis leads, so more years only append entries."""

    name: str
    owner: str
    axes: Mapping[str, Sequence[Any] | Ints] = field(default_factory=dict)
    free: bool | Mask = True
    lower: float = -np.inf
    upper: float = np.inf
    spread: float = 0.5  # a guess at the standard error of an entry that a refit adds
    persistent: bool = False  # an added year starts from the year before
    # Multiplying this stock by k, with the data fitted as well as before, adds power × ln k.
    scale: tuple[str, float] | None = None
    sets_scale: bool = False  # though it falls as the stock grows, as a curve's β does
    # Of deviations with a density, which are integrated out if the process is random.
    process: Process | None = None
    variance: Literal["sd", "correlation"] | None = None  # if it is one of such a density
    may_vanish: bool = False  # it is the log of a quantity that can be 0

    @property
    def key(self) -> tuple[str, str]:
        return self.name, self.owner

    @property
    def yearly(self) -> bool:
        return "year" in self.axes

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values())) or (1,)

    def coordinates(self, entry: int) -> dict[str, Any]:
        position = np.unravel_index(entry, self.shape)
        return {axis: self.axes[axis][int(i)] for axis, i in zip(self.axes, position, strict=False)}


class Layout(NamedTuple):
    """Where each block's entries lie."""

    blocks: dict[tuple[str, str], int]  # their numbers
    starts: Ints  # of each block in `positions`, and lastly its length
    positions: Ints  # in x, or −1 for an entry that is fixed
    carried: Ints  # by block, the entries of a year if it is persistent, else 0
    timeless: list[tuple[tuple[str, str], bytes]]  # the free entries of blocks that are not yearly


Method = TypeVar("Method", bound=Callable[..., Any])


def _kept(method: Method) -> Method:
    """Worked out once, unless the blocks change. The result is shared, so never change it."""

    @wraps(method)
    def kept(self: "ParameterVector", *arguments: str) -> Any:
        key = method, arguments
        if key not in self._derived:
            self._derived[key] = method(self, *arguments)
        return self._derived[key]

    return cast(Method, kept)


class ParameterVector:
    """All blocks of a model, end to end. The vector `x` holds their free entries."""

    def __init__(self, random: Iterable[Process] = ()) -> None:
        self.random = frozenset(random)
        self.blocks: dict[tuple[str, str], tuple[Block, slice]] = {}
        self.size = 0
        self._values = np.empty(MOST_PARAMETERS)
        self._adjoints = np.empty(MOST_PARAMETERS)
        self._is_free = np.empty(MOST_PARAMETERS, dtype=bool)
        self._free: Ints | None = None
        self._floors: dict[int, float] = {}
        self._derived: dict[Any, Any] = {}

    def add(self, block: Block, start: Array | float) -> Node:
        shape = block.shape
        place = slice(self.size, self.size + prod(shape))
        if place.stop > MOST_PARAMETERS:
            raise InputError(
                f"The model has more than {MOST_PARAMETERS:,} parameters, which is the limit. "
                "Use fewer years or less time variation."
            )
        self.blocks[block.key] = block, place
        self.size, self._free = place.stop, None
        self._derived.clear()
        node = self._node(place, shape)
        node.value[...] = start
        self._is_free[place].reshape(shape)[...] = block.free
        return node

    def restate(
        self, key: tuple[str, str], start: Array | float, lower: float, upper: float
    ) -> None:
        """Give a block other values and bounds."""
        block, place = self.blocks[key]
        block.lower, block.upper = lower, upper
        self._values[place] = np.minimum(np.maximum(start, lower), upper)
        self._derived.clear()

    def __getitem__(self, key: tuple[str, str]) -> Node:
        block, place = self.blocks[key]
        return self._node(place, block.shape)

    def _node(self, place: slice, shape: tuple[int, ...]) -> Node:
        return Node(self._values[place].reshape(shape), self._adjoints[place].reshape(shape))

    @property
    def free(self) -> Ints:
        if self._free is None:
            self._free = self._is_free[: self.size].nonzero()[0]
        return self._free

    @property
    def values(self) -> Array:
        """A view of all entries, the fixed ones too."""
        return self._values[: self.size]

    @property
    def adjoints(self) -> Array:
        return self._adjoints[: self.size]

    @property
    def x(self) -> Array:
        return self._values[self.free]

    @x.setter
    def x(self, values: Array) -> None:
        self._values[self.free] = values

    @property
    def gradient(self) -> Array:
        return self._adjoints[self.free]

    @_kept
    def each(self, attribute: str) -> Array:
        """A numeric attribute of the blocks, for every entry of x."""
        return self._spread([getattr(block, attribute) for block, _ in self.blocks.values()])

    @_kept
    def effects(self) -> Mask:
        """Which entries of x are random effects."""
        return self._spread([b.process in self.random for b, _ in self.blocks.values()]) > 0

    @property
    def has_effects(self) -> bool:
        return bool(self.random) and bool(self.effects().any())

    @_kept
    def variances(self, *kinds: str) -> Mask:
        """Which entries of x are of the effects' densities: of these kinds, or else of any."""
        chosen = kinds or ("sd", "correlation")
        return self._spread([b.variance in chosen for b, _ in self.blocks.values()]) > 0

    @_kept
    def bounds(self) -> Bounds:
        lower = self.each("lower").copy()
        lower[list(self._floors)] = list(self._floors.values())
        return Bounds(lower, self.each("upper"))

    def bound_below(self, entry: int, value: float) -> None:
        """Give one entry of x a lower bound in place of its block's."""
        self._floors[entry] = value
        self._derived.clear()

    @_kept
    def scale_directions(self) -> dict[str, Array]:
        """By stock, the change in x that multiplies the stock by e."""
        scales = [block.scale or ("", 0.0) for block, _ in self.blocks.values()]
        sizing = zip(scales, (block.sets_scale for block, _ in self.blocks.values()), strict=True)
        stocks = dict.fromkeys(stock for (stock, power), sets in sizing if power > 0 or sets)
        return {s: self._spread([power * (stock == s) for stock, power in scales]) for s in stocks}

    @_kept
    def scale_entries(self) -> dict[str, Ints]:
        """By stock, the entries of x that grow with it, or if none do, those that fall."""
        return {
            stock: np.flatnonzero(direction > 0 if direction.max(initial=0) > 0 else direction)
            for stock, direction in self.scale_directions().items()
        }

    def _spread(self, by_block: Sequence[float]) -> Array:
        return np.array(by_block, dtype=float)[self._owners()]

    @_kept
    def _owners(self) -> Ints:
        """The number of the block of every entry of x."""
        return self.layout().starts[1:].searchsorted(self.free, side="right")

    @_kept
    def layout(self) -> Layout:
        positions = np.full(self.size, -1)
        positions[self.free] = np.arange(len(self.free))
        blocks = self.blocks.values()
        return Layout(
            blocks={key: number for number, key in enumerate(self.blocks)},
            starts=np.array([*(place.start for _, place in blocks), self.size]),
            positions=positions,
            carried=np.array([prod(b.shape[1:]) if b.persistent else 0 for b, _ in blocks], int),
            timeless=[(b.key, self._is_free[at].tobytes()) for b, at in blocks if not b.yearly],
        )

    def positions(self) -> dict[tuple[str, str], Ints]:
        """By block, where each of its entries lies in x, or -1 if it is fixed."""
        return {key: self.layout().positions[place] for key, (_, place) in self.blocks.items()}

    def entries(self) -> list[tuple[Block, dict[str, Any]]]:
        """The block and coordinates of every entry of x."""
        return [
            (block, block.coordinates(int(entry)))
            for block, place in self.blocks.values()
            for entry in np.flatnonzero(self._is_free[place])
        ]

    def labels(self) -> list[str]:
        """Names for the entries of x, such as `log_F[Trawl, year 1990]`."""
        return [
            f"{block.name}[{', '.join([block.owner, *(f'{k} {v}' for k, v in at.items())])}]"
            for block, at in self.entries()
        ]

    def table(self, x: Array, covariance: Array | None) -> list[dict[str, Any]]:
        """A row for each entry of x, with its standard error if there is one."""
        errors = np.full(len(x), np.nan) if covariance is None else np.sqrt(covariance.diagonal())
        rows = zip(self.labels(), self.entries(), x.tolist(), errors.tolist(), strict=True)
        return [
            {"label": label, "name": block.name, "owner": block.owner, **at}
            | {"value": value, "se": error or np.nan, "lower": block.lower, "upper": block.upper}
            for label, (block, at), value, error in rows
        ]
