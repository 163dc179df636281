"""The README and the manual's first pages are true of the package."""

import importlib
import re
import textwrap
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import mne_adaptspec

ROOT = Path(__file__).resolve().parents[1]


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


def run(blocks):
    namespace = {"__name__": "__main__"}
    for block in blocks:
        exec(textwrap.dedent(block), namespace)
    return namespace


def test_readme_python_runs_as_printed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit = run(re.findall(r"```python\n(.*?)```", read("README.md"), re.DOTALL))["fit"]
    assert fit.change_points == pytest.approx([10], abs=0.5)
    assert len(plt.get_fignums()) == 5
    for number in plt.get_fignums():
        assert "Simulated data" in [text.get_text() for text in plt.figure(number).texts]
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_getting_started_runs_as_printed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = read("doc/getting_started.rst")
    run(re.findall(r"code-block:: python\n\n((?:   .*\n|\n)+)", page))
    assert sorted(file.name for file in tmp_path.iterdir()) == ["rest_fit.h5", "rest_report.html"]


def test_readme_links_lead_somewhere():
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", read("README.md"))
    assert len(targets) > 10
    assert [target for target in targets if not (ROOT / target).exists()] == []


def test_readme_gives_each_command_for_windows_too():
    posix = " && ".join(re.findall(r"```sh\n(.*?)\n```", read("README.md"))).split(" && ")
    (windows,) = re.findall(r"```bat\n(.*?)```", read("README.md"), re.DOTALL)
    expected = [step.replace(".venv/bin/", ".venv\\Scripts\\") for step in posix]
    expected = {step.replace("python3", "py") for step in expected if not step.endswith("-e .")}
    assert set(windows.splitlines()) == expected


def test_api_page_lists_every_public_name():
    _, *parts = re.split(r"\.\. module:: (\S+)", read("doc/api.rst"))
    listed = {
        module: set(re.findall(r"^   (\w+)$", text.split(".. toctree::")[0], re.MULTILINE))
        for module, text in zip(parts[::2], parts[1::2], strict=True)
    }
    stubs = (ROOT / "mne_adaptspec").rglob("__init__.pyi")
    modules = [".".join(stub.parent.relative_to(ROOT).parts) for stub in stubs]
    subpackages = {module.partition(".")[2] for module in modules}
    assert listed == {
        module: set(importlib.import_module(module).__all__) - subpackages for module in modules
    }


def test_citation_has_the_current_version():
    version = tomllib.loads(read("pyproject.toml"))["project"]["version"]
    assert f"\nversion: {version}\n" in read("CITATION.cff")
    assert mne_adaptspec.__version__ == version
