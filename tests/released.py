"""A record of what the latest release offers to programs.

``python -m tests.released``, run at the commit of a release, writes it anew.
"""

import importlib
import inspect
from pathlib import Path

RECORD = Path(__file__).with_name("released.txt")
MODULES = ["", ".viz", ".simulation", ".datasets"]


def parameters(function):
    """Write each parameter as in a signature, but with a leading dot if it is only a keyword."""
    marks = {"KEYWORD_ONLY": ".", "VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}
    return [
        marks.get(each.kind.name, "")
        + each.name
        + ("" if each.default is each.empty else f"={each.default!r}".replace(" ", ""))
        for each in inspect.signature(function).parameters.values()
    ]


def offered():
    """Give the parameters of each public name, and of each public member of a class."""
    found = {}
    for module in (importlib.import_module(f"mne_adaptspec{name}") for name in MODULES):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            is_called = inspect.isfunction(value) or name.endswith("Prior")
            found[path] = parameters(value) if is_called else []
            for label, member in inspect.getmembers(value) if inspect.isclass(value) else ():
                if not label.startswith("_") and not issubclass(value, Exception):
                    own = parameters(member)[1:] if inspect.isfunction(member) else []
                    found[f"{path}.{label}"] = own
    return found


if __name__ == "__main__":
    lines = (" ".join([name, *own]) + "\n" for name, own in sorted(offered().items()))
    RECORD.write_text("".join(lines), encoding="utf-8")
