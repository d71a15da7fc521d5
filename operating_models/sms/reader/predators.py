"""The predators' other food, overlap and size limits."""

import numpy as np

from mse.arrays import Array, Ints
from mse.errors import InputError
from mse.tables.cells import POSITIVE, Range
from operating_models.sms.parameters import Layout
from operating_models.sms.predation import Feeding, Preference
from operating_models.sms.reader.at_age import file_order
from operating_models.sms.reader.control import Control
from operating_models.sms.reader.folder import END, Folder
from operating_models.sms.reader.stomachs import Stomachs

_LOGNORMAL, _CONSTRAINED = 1, 4


def read_feeding(
    folder: Folder, control: Control, layout: Layout, ration_exponent: Array
) -> Feeding:
    _refuse_extras(folder, control)
    stomachs, n = Stomachs(folder, control, layout), control.n_predators
    largest = _by_species(control, control.largest_prey, np.inf)
    overlap = _overlap(folder, control)
    other_food = folder.array("other_food.in", "other food", n, allowed=POSITIVE)
    known = Preference.none(control.n_species, layout.n_seasons)._replace(
        vulnerability=stomachs.pairs().astype(float),
        overlap=np.where(overlap < 0, 1.0, overlap),
        other_food=_by_species(control, other_food, 1.0),
        reference_weight=stomachs.reference_weights(),
        largest_prey=largest,
    )
    least, known.limits[..., 2] = stomachs.size_ratios()
    known.limits[..., 0] = np.maximum(least, 1 / largest[:, None])
    form = _by_species(control, control.size_selection, 0)
    if (constrained := form == _CONSTRAINED).any():
        known.limits[constrained, : control.n_stocks] = _size_ranges(folder, control)[constrained]
    return Feeding(
        known=known,
        overlap_number=np.where(overlap < 0, -overlap - 1, -1).astype(np.int64),
        lognormal=form == _LOGNORMAL,
        sloped=_by_species(control, control.sloped, False) > 0,
        precision_bounds=stomachs.precision_bounds(),
        ration_exponent=ration_exponent,
        weight=control.stomach_weight[file_order(control)],
        diets=stomachs.diets(),
        held=control.held,
    )


def _by_species(control: Control, by_predator: np.ndarray, otherwise: float) -> Array:
    result = np.full((control.n_species, *by_predator.shape[1:]), float(otherwise))
    result[: control.n_predators] = by_predator
    return result[file_order(control)]


def _overlap(folder: Folder, control: Control) -> Array:
    numbers = folder.numbers("season_overlap.in")
    overlap = numbers.array(
        "overlap", control.n_predators, control.n_seasons, control.n_species + 1
    )
    bad = (overlap < 0) & ((overlap % 1 != 0) | (-overlap > overlap.size))
    numbers.refuse(bad, "an overlap of 0 or more, or minus the number of a parameter")
    numbers.finish(END, optional=True)
    columns: Ints = np.append(file_order(control) + 1, 0)
    return _by_species(control, overlap, 1.0).take(columns, axis=2)


def _size_ranges(folder: Folder, control: Control) -> Array:
    """(predator, stock, 4), as Preference.limits."""
    name, shape = "pred_prey_size_range_param.in", (4, control.n_predators, control.n_stocks)
    lines = folder.array(name, "intercepts and slopes", *shape, allowed=Range(-1e4, 1e4))
    lines[::2] = np.exp(lines[::2].clip(-700, 700))
    return _by_species(control, lines.transpose(1, 2, 0), 0.0)


def _refuse_extras(folder: Folder, control: Control) -> None:
    """Features that are read only to make sure that they are off."""
    if control.n_others and folder.has(name := "other_pred_n_noise.dat"):
        numbers = folder.numbers(name)
        if numbers.number("noise model") > 1:
            raise InputError(f"{numbers.place()}: noise on other predators is not covered. Set 1.")
    if folder.has(name := "cons_multiplier_options.in"):
        numbers = folder.numbers(name)
        n = control.n_predators
        # Before 2022 a row is the bounds and the phase, without the multiplier itself.
        column = np.arange(3 if numbers.remaining == 3 * n or numbers.peek(3 * n) == END else 4)
        rows = numbers.array("ration multipliers", n, len(column))
        numbers.refuse((rows > 0) & (column == 2), "a negative phase")
        numbers.refuse((rows != 1) & (column == 3), "a multiplier of 1")
        numbers.check()
