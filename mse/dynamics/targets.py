"""The F of each species that meets an aim at equilibrium, for any model."""

from collections.abc import Callable

import numpy as np
import scipy  # it loads scipy.optimize, which is slow, only on first use

from mse.arrays import Array, Mask, ratio
from mse.contracts import Projection
from mse.dynamics.equilibria import Equilibrium

HIGHEST_F = 3.0
_LOWEST_F = 1e-4
_MOST_SWEEPS = 200
_NUDGE = 1e-3  # as a share of F
_PROBE = 0.01  # in log F: wide enough to rise above the error of a simulated equilibrium


def f_at_depletion(equilibrium: Equilibrium, share: float, guess: Array, first: Mask) -> Array:
    """All species at `share` of their unfished SSB together.

    With `first`, those are solved with the others unfished. The others' unfished SSB is then
    taken with the first at their targets.
    """
    f = np.zeros(len(guess))
    for group in first, ~first:
        if group.any():
            target = share * equilibrium(f).ssb
            f = _f_at_ssb(equilibrium, target, np.where(group, guess, f), group & (target > 0))
    return f


def _f_at_ssb(equilibrium: Equilibrium, target: Array, f: Array, free: Mask) -> Array:
    """Newton's method on log SSB. A species that is below its target unfished gets F = 0."""

    def gap(trial: Array) -> Array:
        return np.log(np.maximum(ratio(equilibrium(trial).ssb, target), 1e-6))

    slopes, was_moving, last_error = np.empty(0), free, 0.0
    for _ in range(60):
        now = gap(f)
        moving = free & np.where(now > 0, f < HIGHEST_F, f > 0)
        if not moving.any():
            break
        error = np.abs(now[moving]).max()
        if error < last_error / 30 and (moving == was_moving).all():  # the slopes still serve
            left = error * max(error / last_error, _NUDGE)
        else:
            nudge, left = _NUDGE * np.maximum(f, 0.05), error * _NUDGE
            nudged = (f + nudge * (np.arange(len(f)) == s) for s in np.flatnonzero(moving))
            slopes = np.column_stack([(gap(x) - now)[moving] for x in nudged]) / nudge[moving]
        step, was_moving, last_error = np.linalg.lstsq(slopes, -now[moving])[0], moving, error
        # A collapsed stock has no slope to follow.
        step = np.where(now[moving] < -8, -0.3 * f[moving], step)
        room = np.maximum(f[moving], 0.1)
        f = f.copy()
        f[moving] = np.minimum(np.maximum(f[moving] + step.clip(-room, room), 0), HIGHEST_F)
        if left < 1e-8:  # about what the step just taken has left of the error
            break
    return f


def f_at_msy(equilibrium: Equilibrium, guess: Array) -> Array:
    """Each species at its own largest yield, given that all the others are at theirs.

    Without interaction this is single-species Fmsy. Where yield never turns down, HIGHEST_F.
    """
    log_f = np.log(np.clip(guess, 0.02, 1.0))
    radius, last = np.full(len(guess), 0.5), np.zeros(len(guess))
    for _ in range(_MOST_SWEEPS):
        before = log_f.copy()
        for s in range(len(guess)):
            step = _step_to_peak(equilibrium, log_f, s)
            radius[s] = radius[s] / 2 if step * last[s] < 0 else min(1.2 * radius[s], 0.5)
            last[s] = np.clip(step, -radius[s], radius[s])
            log_f[s] = np.clip(log_f[s] + last[s], np.log(_LOWEST_F), np.log(HIGHEST_F))
        if np.abs(log_f - before).max() < 2e-4:
            return np.exp(_refined(equilibrium, log_f))
    raise ArithmeticError("The species' values of Fmsy do not settle.")


def _step_to_peak(equilibrium: Equilibrium, log_f: Array, s: int) -> float:
    probe = _PROBE * (np.arange(len(log_f)) == s)
    low, mid, high = (equilibrium(np.exp(log_f + k * probe)).catch[s] for k in (-1, 0, 1))
    if mid <= 0:
        return -1.0
    bend = low - 2 * mid + high
    return float(_PROBE * (low - high) / (2 * bend) if bend < 0 else np.copysign(1, high - low))


def _refined(equilibrium: Equilibrium, log_f: Array) -> Array:
    """Exact peaks, unless a simulated equilibrium or predation makes them cost some yield."""
    refined = log_f.copy()
    for s in np.flatnonzero((log_f > np.log(_LOWEST_F)) & (log_f < np.log(HIGHEST_F))):
        own = np.arange(len(log_f)) == s

        def catch(x: float, own: Mask = own) -> float:
            return float(equilibrium(np.exp(np.where(own, x, refined))).catch[own][0])

        refined[s] = min(_exact_peak(catch, log_f[s]), np.log(HIGHEST_F))
    before, after = (equilibrium(np.exp(x)).catch for x in (log_f, refined))
    return refined if (after >= (1 - 1e-4) * before).all() else log_f


def _exact_peak(catch: Callable[[float], float], near: float) -> float:
    """Of a quartic through five probes. A hockey stick's yield can rise until the stock crashes."""
    last = near + 2 * _PROBE
    if catch(last) <= 0:
        last = _edge_of_crash(catch, near - 2 * _PROBE, last)
    probes = last - _PROBE * np.arange(5)
    curve = np.polynomial.Polynomial.fit(probes, [catch(x) for x in probes], 4)
    turns = np.clip(curve.deriv().roots().real, probes[-1], last)
    return float(max([near, last, *turns], key=curve))


def _edge_of_crash(catch: Callable[[float], float], alive: float, crashed: float) -> float:
    while crashed - alive > 1e-8:
        middle = (alive + crashed) / 2
        alive, crashed = (middle, crashed) if catch(middle) > 0 else (alive, middle)
    return alive


def f_at_multispecies_msy(equilibrium: Equilibrium, floor: Array, guess: Array) -> Array:
    """The largest summed yield that leaves each species at least `floor` of its unfished SSB."""
    known: dict[bytes, Projection] = {}

    def at(f: Array) -> Projection:
        if f.tobytes() not in known:
            known[f.tobytes()] = equilibrium(f)
        return known[f.tobytes()]

    start = np.clip(guess, 0.0, 1.0)
    unfished, scale = at(0 * start).ssb, max(at(start / 2).catch.sum(), 1e-12)
    best = scipy.optimize.minimize(
        lambda f: -at(f).catch.sum() / scale,
        start / 2,
        method="SLSQP",
        bounds=[(0, HIGHEST_F)] * len(start),
        constraints={"type": "ineq", "fun": lambda f: ratio(at(f).ssb, unfished, 1.0) - floor},
        options={"eps": 1e-4, "ftol": 1e-7, "maxiter": 100},
    )
    if (ratio(at(best.x).ssb, unfished, 1.0) < floor - 1e-3).any():
        raise ArithmeticError("No multispecies MSY was found that keeps every stock at its floor.")
    return np.array(best.x)
