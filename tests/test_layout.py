"""The package's folders import only from those below them, and its code keeps the house rules."""

import ast
import re
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "mne_adaptspec"
SOURCES = {
    path.relative_to(PACKAGE).as_posix(): path.read_text(encoding="utf-8")
    for path in sorted(PACKAGE.rglob("*.py"))
}
# From the top down. The folders of one row do not import each other.
LAYERS = [
    ["commands"],
    ["fitting"],
    ["results"],
    ["viz"],
    ["measures"],
    ["recording", "models"],
    ["partition"],
    ["_core"],
]
MODELS = [
    ["default", "paper", "univariate", "factorial", "states", "group"],
    ["trials"],
    ["moving"],
    ["search", "gibbs"],
    ["_bases"],
]
BESIDE = ["simulation", "datasets"]  # on `_core` alone, and for the command alone
WITHOUT_MNE = ["measures", "models", "partition", "_core"]


def imports(path, source):
    """Yield the full name of all that a module imports, also lazily or only for typing."""
    package = ".".join(["mne_adaptspec", *Path(path).parent.parts])
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def is_below(rows, low, high):
    depth = {name: index for index, row in enumerate(rows) for name in row}
    return low in depth and depth[low] > depth[high]


def is_allowed(path, name):
    own, (library, *other) = Path(path).with_suffix("").parts, name.split(".")
    if library != "mne_adaptspec":
        return own[0] not in WITHOUT_MNE or not library.startswith("mne")
    if len(own) == 1 or other == ["__version__"]:
        return True
    if own[0] == other[0]:
        return own[0] != "models" or own[1] == other[1] or is_below(MODELS, other[1], own[1])
    if own[0] in BESIDE or other[0] in BESIDE:
        return other[0] == "_core" or own[0] == "commands"
    if own[0] in WITHOUT_MNE and other[0] == "recording":
        return False
    return is_below(LAYERS, other[0], own[0])


def wrong_imports(path, source):
    return [f"{path}: {name}" for name in imports(path, source) if not is_allowed(path, name)]


def test_imports_run_downwards():
    assert [wrong for item in SOURCES.items() for wrong in wrong_imports(*item)] == []


@pytest.mark.parametrize(
    "path, source",
    [
        ("viz/_maps.py", "if TYPE_CHECKING:\n from ..results._spectral import SpectralPosterior"),
        ("partition/_samc.py", "def f():\n from ..models.search import _evidence"),
        ("models/paper/_run.py", "from ..default._gibbs import step"),
        ("models/gibbs/_cells.py", "from ...recording import _source"),
        ("recording/_input.py", "import mne_adaptspec.models.gibbs"),
        ("measures/_grids.py", "from mne.utils import warn"),
        ("simulation/_eeg.py", "from ..viz import plot_psd"),
        ("_core/_files.py", "from .. import fit_adaptspec"),
    ],
)
def test_a_wrong_import_is_caught(path, source):
    assert len(wrong_imports(path, source)) == 1


def test_the_numerical_folders_load_without_mne():
    modules = [path[:-3].replace("/", ".") for path in SOURCES if path.split("/")[0] in WITHOUT_MNE]
    code = "".join(f"import mne_adaptspec.{name}\n" for name in modules)
    code += "import sys; assert not {'mne', 'matplotlib', 'pandas'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_folder_has_its_place_and_its_tests():
    assert [path for path in SOURCES if "/" not in path] == ["__init__.py", "__main__.py"]
    folders = {Path(path).parent for path in SOURCES} - {Path()}
    assert {folder.parts[0] for folder in folders} == {*sum(LAYERS, BESIDE)}
    tested = {
        path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")
    }
    assert folders - {Path("models")} == tested - {Path()}


def unexplained(source):
    """Name the numerical constants of a module that have no comment beside or above them."""
    lines = source.splitlines()
    for node in ast.parse(source).body:
        if isinstance(node, ast.Assign) and re.match(r"_?[A-Z][A-Z_\d]+\b", lines[node.lineno - 1]):
            values = [part.value for part in ast.walk(node) if isinstance(part, ast.Constant)]
            commented = "  # " in lines[node.lineno - 1] or lines[node.lineno - 2].startswith("#")
            if any(type(value) in (int, float) for value in values) and not commented:
                yield ast.unparse(node.targets[0])


def test_constants_stand_beside_their_reasons():
    assert list(unexplained("import os\n_STEPS = 4\n_TILE = 2  # fits the cache")) == ["_STEPS"]
    assert [(path, name) for path, text in SOURCES.items() for name in unexplained(text)] == []


def test_no_function_passes_its_locals():
    assert [path for path, source in SOURCES.items() if "locals()" in source] == []
