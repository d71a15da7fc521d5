"""A made-up run of Hydra's estimation version, and its objective written out plainly."""

import numpy as np
from scipy.special import expit

from tests import hydra_files

Y, S, J, TINY = hydra_files.YEARS, 3, 4, 1e-7
CAUGHT = np.array([[1, 0, 1], [0, 1, 1]])
ALL_FREE = [1] * 17
USUAL_PHASES = [2, -1, 1, -1, -1, 3, 2, -1, 4, 1, -1, -1, -1, -1, -1, -1, 3]


def dat_items(**changes):
    """Two steps a year, discards, fish outside the area, two surveys and a change in other food.
    The third species stops growing before its top bin."""
    dropped = {"observed", "m1", "c", "slope", "other_food", "end"}
    given = hydra_files.items(
        linf=[100, 30, 28], growth_type=[3, 3, 3], phimax=2.3, phases=USUAL_PHASES, targets=CAUGHT
    )
    names = list(given)[: list(given).index("end")]
    own = {name: given[name] for name in names if name not in dropped}
    own["sizes"] = [0, Y, S, J, 1, 2, 2, 1.1, "old\\folder\\earlier-ts.dat"]
    return own | {"changes": [-99, 1, 7, 0.6, 0], "end": 54321} | changes


def blocks(yearly_q=False):
    rng = np.random.default_rng(2)
    return {
        "ln_yr1N": np.log([[8, 6, 4, 3], [900, 700, 400, 300], [40, 30, 20, 10]]),
        **{f"recruitment_{name}": np.zeros(S) for name in ("alpha", "shape", "beta")},
        "ln_avg_recruitment": np.array([2.3, 7, 4]),
        "recruitment_devs": rng.normal(0, 0.4, (S, Y - 1)),
        "ln_recsigma": np.log([0.4, 0.5, 0.45]),
        "avg_F": np.log([0.3, 0.2]),
        "F_devs": rng.normal(0, 0.3, (2, Y)),
        "logit_vuln": np.array([-1, 0.5, -0.3, 1.0]),
        "fishsel_pars": np.log([[30, 15], [25, 10]]),
        "ln_fishery_q": rng.normal(0, 0.3, (2, Y if yearly_q else 1)),
        "ln_survey_q": rng.normal(-0.5, 0.3, (2, S)),
        "survey_selpars": np.log([[12, 20], [20, 30]]),
        "ln_M1ann": np.log([0.2, 0.3, 0.25]),
        "ln_otherFood_base": np.array([9.0]),
        "otherFood_dev": np.array([0.4]),
    }


def predictions(v, p):
    """In millions and grams, step by step. Arrays are by year, then survey or fleet."""
    wc, high = v["sizes"][7], v["widths"].cumsum(axis=1)
    low, a, b = high - v["widths"], v["a"][:, None], v["b"][:, None]
    mid, w, n = (low + high) / 2, wc * a * (low**b + high**b) / 2, round(float(v["phimax"]))
    linf, phi = v["linf"][:, None], np.zeros((S, J))
    for s, j in np.argwhere((high < linf)[:, :-1]):
        phi[s, j] = v["k"][s] / np.log((linf[s, 0] - low[s, j]) / (linf[s, 0] - high[s, j]))
    phi /= v["phimax"]
    vulnerability = np.zeros((S, S))
    vulnerability[v["eats"].T > 0] = expit(p["logit_vuln"])
    z = (a * mid**b)[None, None] / (a * mid**b)[..., None, None]
    mu, sd = (v[k][:, None, None, None] for k in ("mu", "sigma"))
    rho = np.exp(-((np.log(z) - mu) ** 2) / (2 * sd**2)) / (z * sd * np.sqrt(2 * np.pi))
    rho *= vulnerability[:, None, :, None]
    fishery, survey = (_curves(p[k], mid) for k in ("fishsel_pars", "survey_selpars"))
    q = np.where(CAUGHT, 1.0, 1e-15)[..., None] * np.ones(Y)
    q[:, 2] = np.exp(p["ln_fishery_q"])
    m1 = 1 - (1 - np.exp(p["ln_M1ann"][:, None])) ** (1 / n)
    discarded, survival = v["discarded"].swapaxes(0, 1), v["survival"].swapaxes(0, 1)
    numbers, r = np.exp(p["ln_yr1N"]) * v["scale"], v["resident"][:, None]
    out = {k: np.zeros((Y, 2, S, J)) for k in ("survey", "catch")}
    out |= {"diet": np.full((Y, S, J, S + 1), TINY), "end": np.zeros((Y, S, J)), "weight": w}
    for y in range(Y):
        other = np.exp(p["ln_otherFood_base"] + np.array([0, 0, p["otherFood_dev"][0]]))
        other = other[:, None] * (v["changes"][3] if y + 1 >= v["changes"][2] else 1)
        if y:
            log = p["ln_avg_recruitment"] + p["recruitment_devs"][:, y - 1]
            numbers[:, 0] += np.exp(log - np.exp(2 * p["ln_recsigma"]) / 2)
        hourly = v["intake_alpha"] * np.exp(v["intake_beta"] * v["temperature"][y])
        intake = 24 * 365 * hourly[:, None] * v["stomachs"][:, y] / n
        met = fishery * (q[..., y] * np.exp(p["avg_F"] + p["F_devs"][:, y])[:, None])[..., None] / n
        for _ in range(n):
            inside, outside = r * numbers, (1 - r) * (1 - v["outside"][:, None]) * numbers
            food = np.einsum("ijmk,mk->ijm", rho, w * inside)
            m2 = np.einsum("ij,ijmk->mk", intake * inside / (other + food.sum(axis=2)), rho)
            total = m1 + m2 + (met * (1 - discarded * survival)).sum(axis=0)
            out["catch"][y] += inside * (1 - np.exp(-total)) * met * (1 - discarded) / total
            out["diet"][y] += np.dstack([food / wc, other * np.ones(J)])
            alive = inside * np.exp(-total)
            alive = alive * (1 - phi) + np.pad(alive * phi, ((0, 0), (1, 0)))[:, :-1]
            out["survey"][y] += np.exp(p["ln_survey_q"])[..., None] * survey * alive / n
            out["end"][y] = numbers = alive + outside
    return out


def _curves(pairs, mid):
    curves = np.array([expit(np.log(19) * (mid - l50) / width) for l50, width in np.exp(pairs).T])
    return curves / curves.max(axis=2, keepdims=True)


def tables(v, p):
    """Noisy, with gaps, in no order, with rounded shares, and with fractional sample sizes."""
    rng, expected = np.random.default_rng(3), predictions(v, p)
    found = {name: [] for name in ("survey", "survey lengths", "catch", "catch lengths", "diet")}
    for y, unit, s in rng.permutation(list(np.ndindex(Y, 2, S))).tolist():
        for name, area in ("survey", []), ("catch", [1]):
            if (name == "survey" or CAUGHT[unit, s]) and rng.random() < 0.95:
                fish, keys = expected[name][y, unit, s], [unit + 1, *area, y + 1, s + 1]
                found[name].append(
                    [*keys, fish @ expected["weight"][s] * rng.lognormal(0, 0.1), 0.1]
                )
                shares = (rng.multinomial(70, fish / fish.sum()) / 70).round(2)
                found[f"{name} lengths"].append([*keys, 0, 70.6, *shares])
    for y, s, j in np.ndindex(Y, S, J):
        food = expected["diet"][y, s, j]
        found["diet"].append(
            [1, y + 1, s + 1, j + 1, 30, *rng.multinomial(30, food / food.sum()) / 30]
        )
    return found


def objective(v, p, observed):
    expected, total = predictions(v, p), 0.0

    def multinomial(size, shares, amounts):
        padded = (np.array(shares) + 1e-4) / (np.array(shares) + 1e-4).sum()
        return -int(size) * padded @ np.log(amounts / amounts.sum() / padded)

    def normal(x, sd):
        return np.sum(np.log(2 * np.pi) / 2 + np.log(sd) + x**2 / (2 * sd**2))

    for name, first in ("survey", 1), ("catch", 2):
        for row in observed[name]:
            y, s, tonnes, cv = row[first:]
            mean = expected[name][y - 1, row[0] - 1, s - 1] @ expected["weight"][s - 1]
            total += normal(np.log((tonnes + TINY) / (mean + TINY)), cv) + np.log(tonnes + TINY)
        for row in observed[f"{name} lengths"]:
            y, s, _, size, *shares = row[first:]
            total += multinomial(size, shares, TINY + expected[name][y - 1, row[0] - 1, s - 1])
    for _, y, s, j, size, *shares in observed["diet"]:
        total += multinomial(size, shares, expected["diet"][y - 1, s - 1, j - 1])
    sd = np.exp(p["ln_recsigma"])[:, None]
    return total + normal(p["recruitment_devs"], sd) + normal(p["F_devs"], 1.0)


def text(named):
    lines = (
        f"# {k}:\n{' '.join(map(str, np.array(x, object).ravel()))}\n" for k, x in named.items()
    )
    return "".join(lines)


def write(folder, v=None, p=None, observed=None):
    v, p = v or dat_items(), p or blocks()
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "run.dat").write_text(text(v))
    (folder / "run.pin").write_text(text(p) + "0 0\n")
    rows = (observed or tables(dat_items(), blocks())).values()
    lines = (" ".join(map(str, row)) for own in rows for row in ([len(own)], *own))
    (folder / "run-ts.dat").write_text("\n".join(lines) + "\n")
    return folder
