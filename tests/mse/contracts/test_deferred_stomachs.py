import pickle
from dataclasses import replace
from functools import partial

import numpy as np

from mse.contracts import Stomachs


def deferred(years, drawn):
    def row(year):
        drawn.append(year)
        return np.full((2, 2), float(year))

    return Stomachs.deferred(np.array(years), [partial(row, year) for year in years])


def test_each_year_is_drawn_once_and_only_if_it_is_read():
    drawn = []
    whole = deferred([1, 2], drawn).followed_by(deferred([3, 4], drawn))
    early = whole.where(whole.year < 3)
    assert whole.year.tolist() == [1, 2, 3, 4] and not drawn
    assert early.shares[:, 0, 0].tolist() == drawn == [1, 2]
    assert whole.where(whole.year > 1).shares[:, 0, 0].tolist() == [2, 3, 4]
    assert whole.shares[:, 0, 0].tolist() == drawn == [1, 2, 3, 4]
    assert whole.where(whole.year > 9).shares.shape == (0, 2, 2)


def test_they_join_copy_and_pickle_as_any_others():
    real = Stomachs(year=np.array([0]), shares=np.zeros((1, 2, 2)))
    for copied in replace, lambda own: pickle.loads(pickle.dumps(own)):
        joined = copied(real.followed_by(deferred([1], [])).followed_by(real))
        assert joined.shares[:, 0, 0].tolist() == joined.year.tolist() == [0, 1, 0]
