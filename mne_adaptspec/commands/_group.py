"""What ``group`` does."""

from argparse import Namespace
from pathlib import Path

from ..fitting._formula import parse_formula
from ..fitting._group import fit_group
from ..viz._group import by_evidence
from ._outputs import Outputs
from ._participants import read_design

_PASSED_ON = "measure window baseline picks fmin fmax knee n_permutations n_jobs".split()
_MOST_ROWS_PRINTED = 8  # of a term; the table in the file is whole


def _find_fits(paths: list[Path], own: Path) -> list[Path]:
    """List each file once, in an order that does not depend on the shell's."""
    files: dict[Path, Path] = {}
    for path in paths:
        if not path.exists():
            raise FileNotFoundError(f"{path}: There is no such file or folder.")
        found = list(path.rglob("*_fit.h5")) if path.is_dir() else [path]
        if not found:
            raise ValueError(f"{path} holds no file named *_fit.h5. Run mne-adaptspec fit first.")
        files |= {file.absolute(): file for file in found if file.name != own.name}
    return [files[key] for key in sorted(files)]


def group(args: Namespace) -> None:
    """Regress saved fits on a table of participants, and write the results."""
    outputs = Outputs(args.out or Path(), "group", table="effects")
    outputs.check(overwrite=args.overwrite)
    used = list(dict.fromkeys(each.column for each in parse_formula(args.formula)[1].values()))
    fits = _find_fits(args.fits, outputs.paths[0])
    design, subject, notes = read_design(args.design, fits, used, args.subject)
    for note in notes:
        print(note)
    result = fit_group(
        fits,
        design,
        args.formula,
        subject=subject,
        bands=dict(args.band) or None,
        rng=args.seed,
        **{name: getattr(args, name) for name in _PASSED_ON},
    )
    result._source.notes[:0] = notes
    print(", ".join(result._describe().values()))
    for term in result._tested:
        table = by_evidence(result.to_data_frame(term)).drop(columns="p_uncorrected")
        print(
            f"\n{term} ({result.terms[term]}): {(table['p_corrected'] <= 0.05).sum()} of "
            f"{len(table)} have a corrected p of at most 0.05. {result._label}:"
        )
        print(table.head(_MOST_ROWS_PRINTED).to_string(index=False, float_format="{:.3g}".format))
    print()
    table = result.to_data_frame()
    table.insert(1, "meaning", table["term"].map(result.terms))
    title = result._describe()["Model"]
    outputs.write(result, None, table, title, overwrite=args.overwrite)
