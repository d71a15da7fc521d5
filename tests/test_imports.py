import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MAY_IMPORT = {
    "mse": set(),
    "hcrs": {"mse"},
    "operating_models": {"mse"},
    "estimators": {"mse", "operating_models"},
}


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module.partition(".")[0]


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_go_one_way(package):
    barred = MAY_IMPORT.keys() - MAY_IMPORT[package] - {package}
    sources = list((ROOT / package).rglob("*.py"))
    assert sources
    assert not [
        (path, name) for path in sources for name in imported_packages(path) if name in barred
    ]
