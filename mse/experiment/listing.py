"""What is installed."""

from mse.experiment.loading import read_toml, shipped
from mse.experiment.registry import METHODS, Kind, find, installed, summary_line


def listing() -> dict[str, dict[str, str]]:
    plugins = {f"{kind}s": {n: _about(kind, n) for n in installed(kind)} for kind in METHODS}
    titles = {name: read_toml(path).get("title", "") for name, path in shipped().items()}
    return plugins | {"experiments": titles}


def _about(kind: Kind, name: str) -> str:
    try:
        return summary_line(find(kind, name))
    except Exception as error:  # one broken package must not hide the others
        return f"Cannot be loaded: {error}"
