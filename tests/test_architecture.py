import ast
from pathlib import Path

import pytest

import sdr_link

LAYERS = [
    "support",
    "dsp",
    "coding",
    "channel",
    "modem",
    "transfer",
    "recordings",
    "radios",
    "link",
    "analysis",
    "diagnosis",
    "lab",
    "report",
    "workflows",
    "cli",
]
KNOW_ONLY_SAMPLES = {"recordings", "radios"}
PACKAGE = Path(sdr_link.__file__).parent


def imported_layers(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                names = [(prefix + alias.name).split(".") for alias in node.names]
                ours = [[*parts, ""][1] for parts in names if parts[0] == "sdr_link"]
                yield from (name if name in LAYERS else "modem" for name in ours)  # the public API is the modem's


def test_every_package_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    allowed = set(LAYERS[: LAYERS.index(layer) + 1]) - ({"modem", "transfer"} if layer in KNOW_ONLY_SAMPLES else set())
    assert set(imported_layers(layer)) <= allowed
