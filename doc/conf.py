"""Sphinx settings. The environment variables are described in contributing.rst."""

import os
import sys
from pathlib import Path

import mne_adaptspec

sys.path.insert(0, str(Path(__file__).parent / "sphinxext"))


def _is_on(variable):
    return os.environ.get(variable, "").lower() not in ("", "0", "false", "no")


project = "mne-adaptspec"
author = "The mne-adaptspec developers"
copyright = "2026, the mne-adaptspec developers"
version = release = mne_adaptspec.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.intersphinx",
    "sphinx.ext.mathjax",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]

# A broken link into this package fails the build. Links into others need their inventories.
nitpicky = True
nitpick_ignore_regex = [
    ("py:obj", r"(?!mne_adaptspec\.).*"),
    ("py:.*", r"(mne|mne_bids|mne_connectivity|numpy|scipy|pandas|matplotlib)\..*"),
    ("py:.*", r"(joblib|distributed|pathlib)\..*|(Memory|Value|Type|FileNotFound)Error"),
]
intersphinx_mapping = {}
if _is_on("ADAPTSPEC_DOC_INTERSPHINX"):
    intersphinx_mapping = {
        "python": ("https://docs.python.org/3", None),
        "numpy": ("https://numpy.org/doc/stable", None),
        "scipy": ("https://docs.scipy.org/doc/scipy", None),
        "pandas": ("https://pandas.pydata.org/docs", None),
        "matplotlib": ("https://matplotlib.org/stable", None),
        "joblib": ("https://joblib.readthedocs.io/en/stable", None),
        "distributed": ("https://distributed.dask.org/en/stable", None),
        "mne": ("https://mne.tools/stable", None),
        "mne_bids": ("https://mne.tools/mne-bids/stable", None),
        "mne_connectivity": ("https://mne.tools/mne-connectivity/stable", None),
    }

add_module_names = False
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"
numpydoc_show_class_members = False
numpydoc_xref_param_type = bool(intersphinx_mapping)
numpydoc_xref_ignore = "all"
numpydoc_xref_aliases = {
    **{name: f"mne_adaptspec.{name}" for name in mne_adaptspec.__all__ if name[0].isupper()},
    "Simulation": "mne_adaptspec.simulation.Simulation",
    "Raw": "mne.io.Raw",
    "Epochs": "mne.Epochs",
    "Evoked": "mne.Evoked",
    "Axes": "matplotlib.axes.Axes",
}

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "auto_tutorials",
    "filename_pattern": r"\.py$",
    "plot_gallery": str(not _is_on("ADAPTSPEC_DOC_SKIP_TUTORIALS")),
    "within_subsection_order": "FileNameSortKey",
    "image_scrapers": ("gallery.scrape_figures",),
    "backreferences_dir": "generated/backreferences",
    "doc_module": ("mne_adaptspec",),
    "reference_url": {"mne_adaptspec": None},
    "remove_config_comments": True,
    "download_all_examples": False,
    "capture_repr": (),
}

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {version}"
html_static_path = ["_static"]
html_css_files = ["style.css"]
html_show_sourcelink = False
html_sidebars = {"getting_started": [], "contributing": []}
html_theme_options = {"navigation_with_keys": False, "show_toc_level": 2}
