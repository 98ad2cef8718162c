import ast
from graphlib import TopologicalSorter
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
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imported_layers(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                names = [(prefix + alias.name).split(".") for alias in node.names]
                ours = [[*parts, ""][1] for parts in names if parts[0] == "sdr_link"]
                yield from (name if name in LAYERS else "workflows" for name in ours)  # as the public API is


def test_every_package_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    allowed = set(LAYERS[: LAYERS.index(layer) + 1]) - ({"modem", "transfer"} if layer in KNOW_ONLY_SAMPLES else set())
    assert set(imported_layers(layer)) <= allowed


def imported_modules(path):
    """Those imported inside a function or only for their types count too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield name if (name := f"{node.module}.{alias.name}") in MODULES else node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_there_is_no_import_circle():
    TopologicalSorter({name: set(imported_modules(path)) & MODULES.keys() for name, path in MODULES.items()}).prepare()


def test_only_the_commands_print():
    for name, path in MODULES.items():
        calls = [node.func for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.Call)]
        assert name.startswith("sdr_link.cli") or "print" not in [getattr(call, "id", "") for call in calls]


def test_only_the_report_draws():
    drawers = {name for name, path in MODULES.items() if any("matplotlib" in each for each in imported_modules(path))}
    assert {name.split(".")[1] for name in drawers} == {"report"}
