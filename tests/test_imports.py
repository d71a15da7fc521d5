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
# From the top down. A part of `mse` imports only those after it.
LAYERS = """
    __main__ cli __init__ figures api commands reports tuning self_testing running results
    experiment datasets loop metrics reference observing fitting dynamics registry storage
    tables contracts cautions compiled arrays errors
""".split()  # noqa: SIM905


def sources(package):
    found = sorted((ROOT / package).rglob("*.py"))
    assert found
    return [(path.relative_to(ROOT).with_suffix("").parts, path) for path in found]


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imports(path):
    """Each imported name in full, split at its dots."""
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import, which these tests cannot follow"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_go_one_way(package):
    barred = MAY_IMPORT.keys() - MAY_IMPORT[package] - {package}
    assert not [
        (own, name) for own, path in sources(package) for name in imports(path) if name[0] in barred
    ]


def test_no_import_within_mse_runs_upward():
    assert {own[1] for own, _ in sources("mse")} == set(LAYERS)

    def depth(name):
        return LAYERS.index(name[1] if name[1:] and name[1] in LAYERS else "__init__")

    assert not [
        (own, name)
        for own, path in sources("mse")
        for name in imports(path)
        if name[0] == "mse" and depth(name) < depth(own)
    ]
