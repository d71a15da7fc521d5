"""How each policy manages, from its stored settings."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mse.loop.implementation import ImplementationOptions
from mse.loop.limits import LimitOptions
from mse.loop.pairing import ScheduleOptions

_FALLBACKS = {
    "last_advice": "the last advised catch",
    "no_fishing": "no fishing",
    "last_assessment": "the last assessment",
}
_IN_WORDS = ("assessment_interval", "fallback", "fallback_factor")


class Part(NamedTuple):
    name: str
    settings: str = ""


class Method(NamedTuple):
    description: str
    rules: list[Part]
    assessment: Part
    fallback: str


def method(policy: Mapping[str, Any]) -> Method:
    """Plug-ins show all their options, since their defaults are in code that may not be here."""
    chosen = [("", policy["rule"])] if policy["rule"] else []
    chosen += [(f" for {name}", rule) for name, rule in policy["species_rules"].items()]
    rules = [Part(rule["type"] + whom, _listed(rule | {"type": None})) for whom, rule in chosen]
    if changed := _changed(policy, LimitOptions(), ImplementationOptions()):
        rules.append(Part("then", _listed(changed)))
    interval, estimator = policy["assessment_interval"], policy["estimator"]
    often = "every year" if interval == 1 else f"every {interval} years"
    settings = estimator | {"type": None} | policy["biology"] | _changed(policy, ScheduleOptions())
    fallback = _FALLBACKS[policy["fallback"]]
    if policy["fallback"] == "last_advice" and policy["fallback_factor"] != 1:
        fallback = f"{100 * policy['fallback_factor']:g}% of {fallback}"
    assessment = Part(f"{estimator['type']}, {often}", _listed(settings))
    return Method(policy["description"], rules, assessment, fallback)


def _changed(policy: Mapping[str, Any], *groups: Any) -> dict[str, Any]:
    return {
        name: policy[name]
        for group in groups
        for name, default in group.model_dump(mode="json").items()
        if name not in _IN_WORDS and policy.get(name, default) != default
    }


def _listed(settings: Mapping[str, Any]) -> str:
    return "; ".join(_set(settings))


def _set(settings: Mapping[str, Any]) -> Iterator[str]:
    for name, value in settings.items():
        if value is True:
            yield name
        elif value is not False and (text := _shown(value)):
            yield f"{name} {text}"


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return f"({inner})" if (inner := _listed(value)) else ""
    if isinstance(value, list):
        return ", ".join(map(_shown, value))
    if isinstance(value, int | float):
        return f"{value:,.10g}" if abs(value) >= 10_000 else f"{value:.10g}"  # years get no comma
    return "" if value is None else str(value)
