import importlib
import sys

import pytest

from mse.running import source


@pytest.fixture
def code(tmp_path, monkeypatch):
    """The code as a new process would find it, with `tmp_path` as a folder of packages."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(source, "plugin_points", source.plugin_points.__wrapped__)
    monkeypatch.setattr(source, "_plugin_packages", source._plugin_packages.__wrapped__)
    monkeypatch.setattr(source, "_installed_sources", source._installed_sources.__wrapped__)
    return lambda *plugins: source.current_code(plugins)


@pytest.mark.parametrize("file", ["their_rules.py", "their_rules/__init__.py"])
def test_the_digest_follows_an_installed_plug_in_and_not_its_neighbours(code, tmp_path, file):
    (about := tmp_path / "theirs-1.0.dist-info").mkdir()
    (about / "METADATA").write_text("Name: theirs\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text("[mse.rules]\ntheirs = their_rules:Rule\n")
    (path := tmp_path / file).parent.mkdir(exist_ok=True)
    path.write_bytes(b"CAP = 1\n")
    importlib.invalidate_caches()
    first = code()
    assert first.versions["theirs"] == "1.0"
    (tmp_path / "neighbour.py").write_text("OTHER = 1")
    path.write_bytes(b"CAP = 1\r\n")
    assert code() == first
    path.write_bytes(b"CAP = 2\n")
    assert code().digest != first.digest


def test_the_digest_follows_a_class_from_a_script(code, tmp_path):
    digests = set()
    for cap in "1", "20":
        (tmp_path / "my_script.py").write_text(f"CAP = {cap}\nclass Rule: pass\n")
        importlib.invalidate_caches()
        digests.add(code(importlib.import_module("my_script").Rule).digest)
        del sys.modules["my_script"]
    assert len(digests) == 2


def test_the_digest_follows_the_numerical_libraries(code, monkeypatch):
    first, version = code(), source.version
    monkeypatch.setattr(source, "version", lambda name: version(name) + ".1" * (name == "scipy"))
    assert code().digest != first.digest
