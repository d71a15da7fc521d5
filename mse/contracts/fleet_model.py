"""How an assessment models one fleet: selectivity, catchability and observation error."""

from typing import Literal, Self

from pydantic import Field, model_validator

from mse.contracts.options import NonNegative, Options, Positive

SelectivityForm = Literal[
    "fixed", "logistic", "nonparametric", "double_logistic", "descending_logistic", "cumulative"
]
Variation = Literal["none", "independent", "blocks", "random_walk", "rising_random_walk"]

_VARIATIONS: dict[SelectivityForm, tuple[Variation, ...]] = {
    "fixed": ("none",),
    "logistic": ("none", "independent", "blocks", "random_walk", "rising_random_walk"),
    "double_logistic": ("none", "independent", "blocks", "random_walk", "rising_random_walk"),
    "descending_logistic": ("none", "independent", "blocks", "random_walk"),
    "nonparametric": ("none",),
    "cumulative": ("none", "independent", "blocks"),
}


class Selectivity(Options):
    """Ages are true ages. Fleets of one `group` share the parameters of the first of them."""

    form: SelectivityForm = "logistic"
    group: str | None = None
    first_age: int | None = None
    last_age: int | None = None  # older fish are not selected
    flat_from_age: int | None = None
    decline_penalty: NonNegative = 20.0
    curvature_penalty: NonNegative = 12.5
    scaling: Literal["none", "maximum", "ages"] = "none"
    scaling_ages: tuple[int, int] | None = None
    variation: Variation = "none"
    variation_sd: Positive = 0.1

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.variation not in _VARIATIONS[self.form]:
            raise ValueError(
                f"variation '{self.variation}' is not supported for {self.form} selectivity. "
                f"Allowed: {', '.join(_VARIATIONS[self.form])}."
            )
        if (self.scaling == "ages") != (self.scaling_ages is not None):
            raise ValueError("scaling = 'ages' and scaling_ages = [first, last] go together.")
        return self


class Catchability(Options):
    """`value` is the fixed q, or the prior's median. Fleets of one `group` share q."""

    form: Literal["fixed", "free", "prior", "analytic"] = "free"
    group: str | None = None
    value: Positive = 1.0
    prior_sd: Positive = 1.0
    variation: Literal["none", "independent", "random_walk"] = "none"
    variation_sd: Positive = 0.1


class FleetModel(Options):
    """`log_sd` concerns catch or index. Ages outside `fold_ages` are added to its end ages."""

    selectivity: Selectivity = Field(default_factory=Selectivity)
    catchability: Catchability = Field(default_factory=Catchability)
    log_sd: Literal["given", "estimated", "analytic"] = "given"
    composition: Literal["multinomial", "offset_multinomial", "dirichlet_multinomial"] = (
        "multinomial"
    )
    composition_weight: NonNegative = 1.0
    fold_ages: tuple[int, int] | None = None
