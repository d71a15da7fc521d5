"""The reference points that the report of a fit shows."""

import numpy as np

from mse.arrays import Array
from mse.contracts import Forecast
from mse.dynamics.per_recruit import f_at_spr


def spr_points(forecast: Forecast) -> dict[str, Array]:
    ones = np.ones(len(forecast.mean_recruits))
    unfished, f40 = forecast.ssb_per_recruit(0 * ones), f_at_spr(forecast, 0.4 * ones)
    catch, ssb = forecast.project(f40)
    return {
        "unfished_ssb_per_recruit": unfished,
        "mean_recruits": forecast.mean_recruits,
        "F40": f40,
        "F35": f_at_spr(forecast, 0.35 * ones),
        "B40": 0.4 * unfished * forecast.mean_recruits,
        "next_ssb": ssb,
        "next_catch_at_F40": catch,
    }
