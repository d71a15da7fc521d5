import html
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.mse.reports.made_up import RATES, SPECIES

NAMES = "chromium", "chromium-browser", "google-chrome"
CHROMIUM = next(filter(None, map(shutil.which, NAMES)), None)
FLAGS = "--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"
WATCH = "<script>errors = []; onerror = alert = (text) => errors.push(text)</script>"
pytestmark = pytest.mark.skipif(not CHROMIUM, reason=f"none of {', '.join(NAMES)} is installed")


def chromium(page, scratch, *flags):
    (path := scratch / "page.html").write_text(page, encoding="utf-8")
    command = [CHROMIUM, *FLAGS, f"--user-data-dir={scratch}/profile", *flags, path.as_uri()]
    return subprocess.run(command, capture_output=True, check=True, timeout=300).stdout.decode()


@pytest.fixture(scope="module")
def page(folder, study):
    return (folder / "report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def seen(page, tmp_path_factory):
    reader = f'<script type="module">{(Path(__file__).parent / "reader.js").read_text()}</script>'
    page = page.replace("<style>", f"{WATCH}<style>").replace("</body>", f"{reader}</body>")
    flags = "--window-size=1100,800", "--virtual-time-budget=600000", "--dump-dom"
    dom = chromium(page, tmp_path_factory.mktemp("chromium"), *flags)
    return json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.DOTALL)[1]))


def test_the_page_works_offline_and_fits_a_laptop(seen):
    assert seen["errors"] == [] and seen["requests"] == 0 and not seen["overflow"]
    for view in "first", "switched", "back":
        assert seen[view]["drawn"] > 100 and not seen[view]["undefined"]


def test_names_stay_text(seen):
    assert seen["title"] == "</title><img src=x>"
    assert seen["species"][1:] == SPECIES
    assert seen["first"]["policies"] == seen["switched"]["policies"] == list(RATES)
    assert seen["foreign"] == 0 and seen["scripts"] == 4  # the page's two, and this test's


def test_the_switches_show_the_chosen_results(seen, study):
    assert seen["first"]["subjects"] == [
        f"{s} · weighted reference set · 2031–2036" for s in SPECIES
    ]
    switched = seen["switched"]
    assert switched["subjects"] == [f"{SPECIES[1]} · scenario ../poor · 2031–2035"]
    assert switched["course"] == [f"{SPECIES[1]} · scenario ../poor"]
    assert switched["kobe"] == "Status in 2035"
    shown = [float(text.split()[0].replace(",", "")) for text in switched["catches"]]
    stored = study.results["catch"].values[2, :, :, :5, 1].mean(axis=(1, 2))
    np.testing.assert_allclose(shown, stored, atol=0.5)
    assert seen["back"]["course"] == [f"{SPECIES[1]} · scenario base"]


def test_tables_sort_by_value_and_stay_sorted(seen):
    for view, reverse in ("ascending", False), ("descending", True), ("back", True):
        shown = [float(text.split()[0].replace(",", "")) for text in seen[view]["catches"]]
        assert shown == sorted(shown, reverse=reverse)
    assert seen["ascending"]["policies"] == seen["descending"]["policies"][::-1]


def test_it_prints_without_javascript(page, tmp_path):
    bare = re.sub("<script.*?</script>|</?noscript>", "", page, flags=re.DOTALL)
    assert "scenario ../poor" in bare and bare.count("<svg") > 50
    chromium(bare, tmp_path, f"--print-to-pdf={tmp_path}/report.pdf")
    printed = (tmp_path / "report.pdf").read_bytes()
    assert 5 < len(re.findall(rb"/Type /Page\b", printed)) < 25
