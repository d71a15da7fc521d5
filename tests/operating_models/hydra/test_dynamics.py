from dataclasses import replace

import numpy as np
import pytest

from operating_models.hydra import dynamics
from operating_models.hydra.dynamics import recruitment_noise, replay
from tests.hydra_files import YEARS, items, read, write


def plain_growth(v, low, high):
    rates = np.zeros((YEARS, 3, 4))
    for y, i, j in np.ndindex(YEARS, 3, 3):
        kind = v["growth_type"][i]
        x = np.exp(v["w_growth"][i] @ v["x_growth"][:, y] * (kind in (2, 4)))
        if kind <= 2:
            older, younger = (np.array([high[i, j], low[i, j]]) * x / v["psi"][i]) ** (
                1 / v["kappa"][i]
            )
            rates[y, i, j] = 1 / (older - younger)
        else:
            linf = v["linf"][i] * x
            rates[y, i, j] = v["k"][i] / np.log((linf - low[i, j]) / (linf - high[i, j]))
    fastest = max(v["phimax"], rates.max())
    return rates / fastest, round(float(fastest))


def plain_recruits(v, i, y, s, z):
    kind = int(v["recruitment_type"][i])
    a, g, b = v["curves"][min(kind, 8) - 1, :, i]
    x = np.exp(v["w_recruitment"][i] @ v["x_recruitment"][:, y - 1])
    return [
        lambda: a * z**g * np.exp(-b * z) * x,
        lambda: a * s * (1 - b * g * s) ** (1 / g) / x,
        lambda: a * s**g * np.exp(-b * s) * x,
        lambda: a * s * np.exp(-b * s) * x,
        lambda: a * s / (1 + b * s) / x,
        lambda: a * s / (1 + (s / b) ** g) * x,
        lambda: a * min(s, g) * x,
        lambda: max(0, a * s + b * max(0, s - g)) * x,
        lambda: np.exp(v["log_mean"][i] + v["deviations"][i, y]),
    ][kind - 1]()


def plain_run(v):
    """SSB, landings and dead discards by year, in the files' own units."""
    high = v["widths"].cumsum(axis=1)
    low, mid, col = high - v["widths"], high - v["widths"] / 2, lambda name: v[name][:, None]
    w, wl = col("a") * (low ** col("b") + high ** col("b")) / 2, col("a") * mid ** col("b")
    phi, n = plain_growth(v, low, high)
    z, mu, sd = wl / wl[..., None, None], *(v[k][:, None, None, None] for k in ("mu", "sigma"))
    rho = v["eats"].T[:, None, :, None] * np.exp(-((np.log(z) - mu) ** 2) / (2 * sd**2))
    rho /= z * sd * np.sqrt(2 * np.pi)
    selected = 1 / (1 + np.exp(-v["c"][..., None] - v["slope"][..., None] * mid[:, None]))
    fish, eggs, out = v["initial"] * v["scale"], np.zeros(3), np.zeros((3, YEARS, 3))
    for y in range(YEARS):
        mature = 1 / (
            1 + np.exp(-col("nu") - col("omega") * mid + v["w_maturity"] * v["x_maturity"][0, y])
        )
        mature[0] = 0, 0, 0, 1
        if y:
            fish[:, 0] += [plain_recruits(v, i, y, out[0, y - 1, i], eggs[i]) for i in range(3)]
        eggs = np.zeros(3)
        intake = 8760 * col("intake_alpha") * np.exp(col("intake_beta") * v["temperature"][y]) / n
        met = selected * (v["q"] * v["effort"][:, y] * col("multiplier") / n)[..., None]
        f = (met * (1 - v["discarded"])).sum(axis=1)
        d = (met * v["discarded"] * (1 - v["survival"])).sum(axis=1)
        for _ in range(n - (y == 0)):
            inside, away = (
                col("resident") * fish,
                (1 - col("resident")) * (1 - col("outside")) * fish,
            )
            food = v["other_food"] + np.einsum("ijmk,mk->ij", rho, w * inside)
            m2 = np.einsum("ij,ijmk->mk", intake * v["stomachs"][:, y] * inside / food, rho)
            total = v["m1"] + m2 + f + d
            out[1:, y] += (np.array([f, d]) * w * inside * (1 - np.exp(-total)) / total).sum(axis=2)
            alive = inside * np.exp(-total)
            fish = alive * (1 - phi[y]) + np.roll(alive * phi[y], 1, axis=1) + away
            laid = v["theta"] * col("d") * mid ** col("h") * mature * col("female") * fish
            eggs += laid.sum(axis=1) / n
        out[0, y] = (mature * w * fish).sum(axis=1)
    return out


@pytest.mark.parametrize(
    "changes",
    [
        {"recruitment_type": [1, 2, 3], "growth_type": [1, 2, 3]},
        {"recruitment_type": [4, 5, 6], "growth_type": [4, 3, 2], "phimax": 8.3},
        {"recruitment_type": [7, 8, 9], "growth_type": [2, 4, 1]},
        {"eats": np.zeros((3, 3)), "effort": np.zeros((2, YEARS))},
    ],
)
def test_all_forms_of_recruitment_and_growth_with_covariates(tmp_path, changes):
    history = replay(read(write(tmp_path, **changes)))
    found = history.series.ssb, history.tonnes(history.landed), history.tonnes(history.discarded)
    assert history.series.ssb.min() > 1
    np.testing.assert_allclose(found, plain_run(items(**changes)), rtol=1e-10)


def test_deaths_by_cause_sum_to_the_fall_in_numbers(tmp_path):
    system = read(write(tmp_path, outside=[0, 0, 0]))
    history = replay(system)
    other = history.mean(dynamics.AT_RISK) * system.life.m1
    deaths = history.landed + history.discarded + history.mean(dynamics.EATEN) + other
    np.testing.assert_allclose(deaths.sum(axis=2), (history.start - history.end).sum(axis=2), 1e-11)


def test_unfrozen_fish_live_outside_as_they_would_inside_without_fishing_or_predation(tmp_path):
    calm = {"eats": np.zeros((3, 3)), "effort": np.zeros((2, YEARS)), "outside": [0, 0, 0]}
    resident = replay(read(write(tmp_path / "a", resident=[1, 1, 1], **calm))).series.ssb
    roaming = write(tmp_path / "b", **calm)
    unfrozen = replay(read(roaming, oddities={"frozen_outside": False})).series.ssb
    np.testing.assert_allclose(unfrozen, resident, rtol=1e-11)
    assert not np.allclose(replay(read(roaming)).series.ssb, resident, rtol=0.05)


def test_recruitment_noise_is_unbiased_and_stationary_from_the_first_year(tmp_path):
    system = read(write(tmp_path, noise=[1, 0, 1], autocorrelation=[0, 0.7, 0]))
    system = replace(system, effort=system.effort[:3])
    factors = np.array([recruitment_noise(system, seed)[0] for seed in range(400)])
    assert (factors[..., 1] == 1).all()
    assert factors[..., 0].mean() == pytest.approx(1, abs=0.03)
    logs = np.log(factors[..., 0])
    np.testing.assert_allclose(logs[:, [0, -1]].std(axis=0), 0.4, rtol=0.1)
    assert np.corrcoef(logs[:, 0], logs[:, 1])[0, 1] == pytest.approx(0.7, abs=0.07)
