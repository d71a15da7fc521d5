"""The source tree, for tests of its structure."""

import ast
from pathlib import Path

ROOT = Path(__file__).parent.parent
PACKAGES = "mse", "operating_models", "estimators", "hcrs"
MODELS = "ceattle", "sms", "hydra", "herring"


def sources(package):
    found = sorted((ROOT / package).rglob("*.py"))
    assert found
    return [(path.relative_to(ROOT).with_suffix("").parts, path) for path in found]


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))
