import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mse.datasets.files import dataset_hash
from mse.dynamics.estimates import estimated_series
from mse.errors import InputError
from mse.importing.sources import imported
from tests.mse.importing import originals as true
from tests.mse.importing.originals import lowestoft, lowestoft_files


@pytest.fixture
def read(tmp_path):
    def saved(files, encoding="utf-8"):
        for name, text in files.items():
            (tmp_path / name).write_bytes(text.encode(encoding))
        return imported(tmp_path)

    return saved


def test_every_shape_is_read(read):
    dataset = read(lowestoft_files())
    stock, (fishery, survey) = dataset.biology.stocks[0], dataset.observations.fleets
    assert_allclose([stock.maturity, stock.natural_mortality[:, 0]], [true.MATURITY, true.M])
    assert stock.spawn_month == pytest.approx(12 * 0.3)
    assert_allclose(fishery.totals.value, true.CATCH)
    assert_allclose(survey.totals.value[:, None] * survey.compositions[0].shares[:, :3], true.INDEX)
    assert_allclose(survey.totals.month, 6)


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace("\n", "\t\r\n\r\n"), "utf-16"),
        (lambda text: text.replace(" ", ", ") + "\x1a", "utf-8-sig"),
        (lambda text: text.replace(" ", ";").replace(".", ","), "cp1252"),
        (lambda text: re.sub(r"\b(\d)(\d{3}\.)", "\\1\xa0\\2", text).replace("\n", ",\n"), "utf-8"),
        (lambda text: "# from the working group\n" + text.replace("\n1 ", "\n# note\n1 "), "utf-8"),
    ],
)
def test_files_are_read_however_they_were_saved(read, change, encoding):
    clean = dataset_hash(read(lowestoft_files()))
    changed = {name: change(text) for name, text in lowestoft_files().items()}
    assert dataset_hash(read(changed, encoding)) == clean


def test_an_index_file_adds_discards_and_with_numbers_and_f_gives_a_truth(read):
    files = {f"COD{name.upper()}": text for name, text in lowestoft_files().items()}
    files |= {"CODCN.DAT": lowestoft(2, 0.8 * true.CAUGHT), "d": lowestoft(22, 0.2 * true.CAUGHT)}
    files |= {"CODCW.DAT": lowestoft(3, 1.25 * true.WEIGHT), "w": lowestoft(23, true.WEIGHT / 2)}
    files |= {"f": lowestoft(27, true.F), "n": lowestoft(28, true.N)}
    dataset = read(files | {"index.txt": "Cod\n1\n****\n" + "\n".join(files).lower()})
    (series,) = estimated_series(dataset)
    assert_allclose([series.ssb, series.catch], [true.SSB, true.CATCH])
    assert_allclose(dataset.observations.fleets[0].totals.value, true.CATCH)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lowestoft(4, true.WEIGHT[:-1]), r"sw.dat: the file ends before the row of 2012"),
        (lowestoft(4, true.WEIGHT[:, :4]), r"sw.dat, line 6: the row of 2001 needs 5 values"),
        (lowestoft(4, true.WEIGHT, shape=4), r"line 5: the shape 4 cannot be read"),
        (lowestoft(4, [["1 2 x 4 5"]], shape=2), r"line 6: 'x' is not a number"),
        (lowestoft(4, [[1, 2, np.nan, 4, 5]], shape=2), r"stock weight is missing.* ages 3 in"),
    ],
    ids=range(5),
)
def test_mistakes_are_named_by_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(lowestoft_files() | {"sw.dat": text})
