"""Hydra's nine forms of recruitment, and the shared stock-recruit curves in their terms."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self, cast, get_args

import numpy as np

from mse.arrays import Array, Ints, to_length
from mse.compiled import kernel
from mse.dynamics.model_curves import mean_recruits
from mse.dynamics.recruitment import Curve, StockRecruit
from operating_models.hydra.options import TEMPERATURE, Covariates, Form

FORMS: tuple[Form, ...] = get_args(Form)
_EGG_GAMMA, _DERISO, _GAMMA, _RICKER, _BEVERTON_HOLT, _SHEPHERD, _HOCKEY, _SEGMENTED, _MEAN = range(
    len(FORMS)
)


class Curves(NamedTuple):
    """By species. `form` is a position in FORMS."""

    form: Ints
    alpha: Array
    shape: Array
    beta: Array


@kernel
def expected_recruits(curves: Curves, ssb: Array, eggs: Array) -> Array:
    """R = curve(last year's SSB or eggs), and 0 where the curve falls below 0 or has no value."""
    recruits = np.empty(len(ssb))
    for i in range(len(ssb)):
        parents = eggs[i] if curves.form[i] == _EGG_GAMMA else ssb[i]
        level = _curve(curves.form[i], curves.alpha[i], curves.shape[i], curves.beta[i], parents)
        recruits[i] = level if 0 < level < np.inf else 0.0
    return recruits


@kernel
def _curve(form: int, alpha: float, shape: float, beta: float, s: float) -> float:
    """The nine forms, at s tonnes of SSB or s eggs (hydra_sim, calc_recruitment)."""
    if form in (_EGG_GAMMA, _GAMMA):
        return alpha * s**shape * np.exp(-beta * s)
    if form == _RICKER or (form == _DERISO and shape == 0):
        return alpha * s * np.exp(-beta * s)
    if form == _DERISO:
        return alpha * s * max(1 - beta * shape * s, 0.0) ** (1 / shape)
    if form == _BEVERTON_HOLT:
        return alpha * s / (1 + beta * s)
    if form == _SHEPHERD:
        return alpha * s / (1 + (s / beta) ** shape)
    if form == _HOCKEY:
        return alpha * min(s, shape)
    if form == _SEGMENTED:
        return alpha * s + beta * max(s - shape, 0.0)
    return alpha


@dataclass(frozen=True, kw_only=True)
class Recruitment:
    """One species' recruits: a curve of last year's SSB or eggs × a factor.

    `factor` is a "mean" curve, as a rule of level 1, with the noise and the experiment's effects.
    """

    form: Form
    alpha: float
    shape: float = 0.0
    beta: float = 0.0
    factor: StockRecruit
    file_effects: Mapping[str, float] = field(default_factory=dict)  # of last year's covariates
    known: Array | None = None  # further factors by year. Later years take their mean.

    @classmethod
    def of(cls, shared: StockRecruit) -> Self:
        factor = replace(shared, curve="mean", alpha=1.0, beta=0.0)
        shape, beta = (shared.beta, 0.0) if shared.curve == "hockey_stick" else (0.0, shared.beta)
        return cls(form=shared.curve, alpha=shared.alpha, shape=shape, beta=beta, factor=factor)

    def trend(self, covariates: Covariates) -> Array:
        """By year, the factor before noise."""
        n_years = len(covariates[TEMPERATURE])
        before = np.maximum(np.arange(n_years) - 1, 0)
        shift = sum(effect * covariates[k][before] for k, effect in self.file_effects.items())
        effects = replace(self.factor, alpha=1.0).expected(np.ones(n_years), covariates)
        trend = effects * np.exp(shift)
        if self.known is None:
            return trend
        return trend * to_length(np.append(self.known, self.known.mean()), n_years)

    def mean_factor(self, covariates: Covariates) -> float:
        """The arithmetic mean of a projected year's factor, at the covariates' means."""
        climate = {name: values.mean(keepdims=True) for name, values in covariates.items()}
        known = 1.0 if self.known is None else self.known.mean()
        trend = replace(self, known=None).trend(climate)[0]
        return float(known * trend * mean_recruits(self.factor, np.zeros(1))[0])

    def noise(self, deviation: float) -> float:
        """A year's random factor. Covariates are left to `trend`, since some act a year later."""
        return self.factor.recruits(0.0, deviation, self.factor.covariate_means)

    def at(self, scale: float, eggs_per_ssb: float, ssb: Array) -> Array:
        """`scale` times the curve, at any array of SSB."""
        flat = np.array(ssb, dtype=float).ravel()
        curves = curves_of((self,) * len(flat))
        return scale * expected_recruits(curves, flat, eggs_per_ssb * flat).reshape(np.shape(ssb))

    def __str__(self) -> str:
        level = self.factor.alpha * (1.0 if self.known is None else float(self.known.mean()))
        shared = replace(
            self.factor,
            curve=cast(Curve, self.form),
            alpha=self.alpha * level,
            beta=self.shape if self.form == "hockey_stick" else self.beta,
        )
        parts = [str(shared), *[f"shape {self.shape:.4g}"] * (self.form not in get_args(Curve))]
        parts += [f"effect of last year's {k} {x:.3g}" for k, x in self.file_effects.items() if x]
        return ", ".join(parts)


def curves_of(recruitment: tuple[Recruitment, ...]) -> Curves:
    numbers = np.array([[own.alpha, own.shape, own.beta] for own in recruitment], dtype=float)
    return Curves(np.array([FORMS.index(own.form) for own in recruitment]), *numbers.T.copy())


def constant_curves(n_species: int) -> Curves:
    """One recruit each, whatever the stock."""
    return Curves(np.full(n_species, _MEAN), *np.ones((3, n_species)))
