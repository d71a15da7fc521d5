"""One stock without noise, whose history ends in 2025."""


def cod(spawn_month=0, *, f=0.3, **settings):
    stock = {
        "first_age": 1,
        "last_age": 12,
        "linf": 80,
        "k": 0.2,
        "maturity": {"age_50": 4.0},
        "spawn_month": spawn_month,
        "natural_mortality": 0.25,
        "recruits": 100_000,
        "recruitment_sd": 0.0,
        "fishery": {"age_50": 3.5, "F": f},
        "survey": {"age_50": 2.0},
    }
    curve = {"curve": "beverton_holt", "steepness": 0.6}
    model = {"type": "ceattle", "history_years": 60, "recruitment": curve}
    return model | {"species": {"Cod": stock}} | settings
