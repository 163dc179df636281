"""From a table and a formula to the columns of a regression.

Formulaic parses the formula and codes its terms. It would run a call such as ``log(age)`` as
Python, so it never sees one: the few that are known are computed here, and the rest are refused.
"""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._core._text import count, list_names
from ..models.group._mixed import orthonormal
from ..results._group_parts import INTERCEPT, Term

if TYPE_CHECKING:
    import formulaic
    import pandas as pd

_NAME = r"(?P<column>`[^`]+`|[\w.]+)"
_REFERENCE = r"(?:Treatment|contr\.treatment)\((?:reference=|base=)?(?P<argument>[^()]+|'.*')\)"
_CALLS = {
    "C": rf"C\({_NAME}(?:, {_REFERENCE})?\)",
    "center": rf"center\({_NAME}\)",
    "scale": rf"scale\({_NAME}\)",
    "log": rf"(?:np\.)?log\({_NAME}\)",
    "power": rf"(?:I\()?{_NAME} \*\* (?P<argument>\d)\)?",
}
_ALLOWED = "C(x), C(x, Treatment('level')), center(x), scale(x), log(x) and I(x**2)"
PERSONS = ("participant_id", "subject", "participant")  # usual names of that column
NUMBER = r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?"  # with a point or a decimal comma


class Variable(NamedTuple):
    """One factor of a formula: a column, perhaps in a call."""

    text: str
    column: str
    call: str | None = None
    argument: str | None = None


class Design(NamedTuple):
    """The rows that are complete, and their regression."""

    rows: np.ndarray  # among those of the table
    columns: np.ndarray  # (row, term)
    terms: list[Term]
    subjects: list[str]  # of each row
    problems: list[str]


def parse_formula(formula: str) -> tuple[formulaic.SimpleFormula, dict[str, Variable]]:
    """Give the terms, and their factors by text."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    if not isinstance(formula, str):
        raise TypeError(f'formula must be text, such as "~ group + age", got {formula!r}.')
    if "|" in re.sub("`[^`]*`|'[^']*'", "", formula):
        raise ValueError(
            "A formula takes no random terms. Name the column of people as subject, and each gets "
            "an intercept of their own."
        )
    try:
        parsed = Formula(formula)
    except (FormulaicError, SyntaxError, ValueError) as error:
        reason = re.split(r"\.\s|\n", f"{error}\n")[0]
        raise ValueError(
            f"The formula {formula!r} cannot be read: {reason}. Write it as "
            '"~ group + age", with `backticks` around a name that has spaces or signs.'
        ) from None
    if not isinstance(parsed, SimpleFormula):
        raise ValueError(
            f'Start the formula with ~, as in "~ group + age", got {formula!r}. What it explains '
            "is set by measure."
        )
    if not formula.strip(" ~") or not len(parsed):
        raise ValueError('The formula has no term. Give one, such as "~ group", or "~ 1".')
    factors = (factor for term in parsed for factor in term.factors if str(term) != "1")
    return parsed, {f.expr: _variable(f.expr, f.eval_method.value) for f in factors}


def _variable(text: str, kind: str) -> Variable:
    if kind == "lookup":
        return Variable(text, text)
    for call, pattern in _CALLS.items():
        if match := re.fullmatch(pattern, text):
            return Variable(
                text, match["column"].strip("`"), call, match.groupdict().get("argument")
            )
    raise ValueError(
        f"A formula runs no code, so it cannot have {text}. Besides the names of columns it knows "
        f"{_ALLOWED}. Add anything else to the table as a column."
    )


def make_design(
    table: pd.DataFrame, formula: str, subject: str | None, labels: list[str]
) -> Design:
    """Check the table against the formula. ``labels`` name its rows in messages."""
    import pandas as pd
    from formulaic import Formula
    from formulaic.parser.types import Factor
    from formulaic.parser.types import Term as Product

    parsed, variables = parse_formula(formula)
    used = [each.column for each in variables.values()]
    if subject in used:
        raise ValueError(f"'{subject}' is the subject, so leave it out of the formula.")
    data = pd.DataFrame(
        {name: _column(table, name) for name in used + ([] if subject is None else [subject])},
        index=range(len(table)),
    )
    complete, problems = data.notna().all(axis=1).to_numpy(), _repeats(table, subject, used)
    if not complete.all():
        lacking = " or ".join(f"'{name}'" for name in data if data[name].isna().any())
        if not complete.any():
            raise ValueError(f"Every row of the design lacks {lacking}.")
        names = list_names([labels[row] for row in np.flatnonzero(~complete)])
        problems.append(f"Left out {count((~complete).sum(), 'fit')} without {lacking}: {names}.")
    data, rows = data[complete].reset_index(drop=True), np.flatnonzero(complete)

    # Under plain keys, and with levels by number, no text of the user's is parsed again.
    keys = {text: f"x{index}" for index, text in enumerate(variables)}
    coded = {keys[text]: _code(data[each.column], each) for text, each in variables.items()}
    products = [
        Product([Factor(keys[f.expr], eval_method="lookup") if f.expr in keys else f for f in own])
        for own in (term.factors for term in parsed)
    ]
    frame = pd.DataFrame({key: values for key, (values, _) in coded.items()}, index=data.index)
    matrix = Formula(products).get_model_matrix(frame, context={})
    known = {keys[text]: (each, coded[keys[text]][1]) for text, each in variables.items()}
    terms = _name_terms(list(matrix.columns), known)
    columns = np.asarray(matrix, float)
    subjects = [str(each) for each in (rows if subject is None else data[subject])]
    _check_columns(columns, terms, len(set(subjects)))
    return Design(rows, columns, terms, subjects, problems)


def _column(table: pd.DataFrame, name: str) -> pd.Series:
    """Give a column whose text is stripped, with blanks and n/a as missing."""
    import pandas as pd

    names = [str(each) for each in table.columns]
    if names.count(name) > 1:
        raise ValueError(f"The design has {names.count(name)} columns named '{name}'. Keep one.")
    if name not in names:
        by_lower = {each.lower(): each for each in names}
        close = difflib.get_close_matches(str(name).lower(), by_lower, 1)
        hint = f" Did you mean '{by_lower[close[0]]}'?" if close else ""
        raise ValueError(f"The design has no column '{name}'.{hint} It has: {', '.join(names)}.")
    column = table.iloc[:, names.index(name)].reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind != "O":
        return column
    cells = [each.strip() if isinstance(each, str) else each for each in column]
    blank = [isinstance(each, str) and each.lower() in ("", "n/a") for each in cells]
    return pd.Series(cells, dtype=object).mask(blank)


def _repeats(table: pd.DataFrame, subject: str | None, used: list[str]) -> list[str]:
    """Notice a column of people that was not named as such."""
    return [
        f"The column '{name}' repeats, but every fit was taken for another person, which "
        f"overstates the evidence between people. Pass subject='{name}'."
        for place, name in enumerate(table.columns)
        if subject is None and str(name).lower() in PERSONS and name not in used
        if table.iloc[:, place].dropna().duplicated().any()
    ]


def _code(column: pd.Series, variable: Variable) -> tuple[np.ndarray | pd.Categorical, list[str]]:
    """Give numbers, or the number of each row's level with the levels' names."""
    import pandas as pd

    column, name = column.infer_objects(), variable.column
    if column.nunique() < 2:
        raise ValueError(
            f"'{name}' is {column.iloc[0]} in every row that is used. Leave it out of the formula."
        )
    if column.dtype.kind in "mMc":
        raise TypeError(f"'{name}' holds {column.dtype}. Turn it into numbers or text.")
    is_number = column.dtype.kind in "iuf"
    if is_number and variable.call != "C":
        return _transform(column.to_numpy(float), variable), []
    is_declared = isinstance(column.dtype, pd.CategoricalDtype)
    if variable.call != "C" and not is_declared:
        _refuse_numbers_as_text(column, name)
    if variable.call not in (None, "C"):
        raise ValueError(f"{variable.text} needs numbers, and '{name}' holds {column.iloc[0]!r}.")
    if is_declared:
        order = list(column.cat.remove_unused_categories().cat.categories)
    else:
        order = sorted(set(column), key=None if is_number else str)
    names = [f"{each:.12g}" if isinstance(each, float) else str(each) for each in order]
    lower = [each.lower() for each in names]
    if twins := [each for each in names if lower.count(each.lower()) > 1]:
        raise ValueError(f"'{name}' has both '{twins[0]}' and '{twins[1]}'. Spell a level one way.")
    if variable.argument is not None:
        if (reference := variable.argument.strip("'\"")) not in names:
            raise ValueError(f"'{name}' has no level '{reference}'. It has: {list_names(names)}.")
        first = names.index(reference)
        order.insert(0, order.pop(first))
        names.insert(0, names.pop(first))
    return pd.Categorical([order.index(each) for each in column]), names


def _refuse_numbers_as_text(column: pd.Series, name: str) -> None:
    """Ages with one stray word would else become a level for each age."""
    cells = column.astype(str)
    is_number = cells.str.fullmatch(NUMBER)
    if cells[is_number].nunique() > 2 and is_number.mean() >= 0.5:
        found = f"but also '{cells[~is_number].iloc[0]}'" if not is_number.all() else "as text"
        raise ValueError(
            f"'{name}' holds numbers, {found}. Make each cell a number or n/a; or if they are "
            f"names of levels, write C({name})."
        )


def _transform(values: np.ndarray, variable: Variable) -> np.ndarray:
    if not np.isfinite(values).all():
        raise ValueError(f"'{variable.column}' holds infinity. Use NaN for a missing value.")
    if variable.call == "log" and values.min() <= 0:
        raise ValueError(f"{variable.text} needs positive values, and one is {values.min():g}.")
    if variable.call in ("center", "scale"):
        return (values - values.mean()) / (values.std(ddof=1) if variable.call == "scale" else 1)
    return np.log(values) if variable.call == "log" else values ** int(variable.argument or 1)


def _name_terms(columns: list[str], known: Mapping[str, tuple[Variable, list[str]]]) -> list[Term]:
    """Turn the library's names, such as ``x0[T.1]:x1``, back into the user's."""
    terms, keys = [], [set(re.findall(r"x\d+", column)) for column in columns]
    for column, own in zip(columns, keys, strict=True):
        parts = []
        for key, contrast, level in re.findall(r"(x\d+)(?:\[(T\.)?(\d+)\])?", column):
            variable, levels = known[key]
            if not level:
                parts.append((variable.text, variable.text, f"per unit of {variable.text}"))
                continue
            name = levels[int(level)]
            suffix, meaning = f"[{contrast}{name}]", f"{name} − {levels[0]}" if contrast else name
            short = variable.column + ("" if contrast and len(levels) == 2 else suffix)
            parts.append((short, variable.text + suffix, meaning))
        if not parts:
            terms.append(Term(INTERCEPT, INTERCEPT, "the mean where all other terms are zero"))
            continue
        short_names, full_names, meanings = zip(*parts, strict=True)
        meaning = meanings[0] if len(parts) == 1 else " × ".join(f"({each})" for each in meanings)
        partners = sorted({key for other in keys if own < other for key in other - own})
        at = [
            f"{other.column} = {levels[0]}" if levels else f"{other.text} = 0"
            for other, levels in map(known.__getitem__, partners)
        ]
        meaning += f", at {' and '.join(at)}" * bool(at)
        terms.append(Term(":".join(short_names), ":".join(full_names), meaning))
    return terms


def _check_columns(columns: np.ndarray, terms: list[Term], n_subjects: int) -> None:
    if len(columns) <= len(terms) or n_subjects < 2:
        raise ValueError(
            f"{count(len(columns), 'fit')} of {count(n_subjects, 'subject')} cannot determine "
            f"{count(len(terms), 'term')} and their errors. Use more people, or a smaller formula."
        )
    for index, term in enumerate(terms):
        if orthonormal(columns[:, : index + 1]).shape[1] <= index:
            raise ValueError(
                f"The term {term.name} cannot be told from those before it "
                f"({list_names([each.name for each in terms[:index]])}): it follows from them, or "
                "no row has that combination of levels. Leave one out of the formula."
            )
