"""From a table and a formula to columns, without running any of either."""

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose

from mne_adaptspec.fitting._formula import make_design

TABLE = pd.DataFrame(
    {
        "group": ["patient", "control"] * 6,
        "site": list("aabbccaabbcc"),
        "age": [23, 41, 35, 52, 61, 29, 44, 38, 57, 31, 26, 48],
        "dose (mg)": np.linspace(1, 3, 12) ** 2,
        "left": [True] * 5 + [False] * 7,
    }
)


def design(formula, subject=None, **changes):
    return make_design(TABLE.assign(**changes), formula, subject, list("ABCDEFGHIJKL"))


@pytest.mark.parametrize(
    "formula, names",
    [
        ("~ group + age", "Intercept|group|age"),
        ("site + group", "Intercept|site[T.b]|site[T.c]|group"),
        ("~ group * center(age)", "Intercept|group|center(age)|group:center(age)"),
        ("~ 0 + group + `dose (mg)`", "group[control]|group[patient]|dose (mg)"),
        ("~ scale(age) + I(age**2) + log(age)", "Intercept|scale(age)|I(age ** 2)|log(age)"),
        ("~ C(site, Treatment('b'))", "Intercept|site[T.a]|site[T.c]"),
        ("~ 1", "Intercept"),
    ],
)
def test_the_columns_are_the_librarys_own(formula, names):
    found, expected = design(formula), model_matrix(formula, TABLE)
    assert [term.name for term in found.terms] == names.split("|")
    assert [term.alias for term in found.terms] == list(expected.columns)
    assert_allclose(found.columns, np.asarray(expected, float))


def test_each_term_says_which_way_it_runs():
    def meanings(formula, **changes):
        return [term.meaning for term in design(formula, **changes).terms[1:]]

    assert meanings("~ group + left") == ["patient − control", "True − False"]
    ordered = pd.Categorical(TABLE["group"], ["unused", "patient", "control"])
    assert meanings("~ group", group=ordered) == ["control − patient"]
    assert meanings("~ C(site, Treatment(2))", site=[1, 2] * 6) == ["1 − 2"]
    assert meanings("~ group * age")[:2] == [
        "patient − control, at age = 0",
        "per unit of age, at group = control",
    ]


@pytest.mark.parametrize(
    "code",
    [
        "open({path!r}, 'w')",
        "{{open({path!r}, 'w')}}",
        "C(group, Treatment(open({path!r}, 'w')))",
        "log(age, open({path!r}, 'w'))",
        "I(age.to_csv({path!r}))",
    ],
)
def test_no_code_runs(tmp_path, code):
    code = code.format(path=str(tmp_path / "ran"))
    with pytest.raises(ValueError, match="runs no code"):
        design(f"~ age + {code}")
    found = design(f"~ `{code}`", **{code: [code, "{x}:[y]"] * 6})
    assert found.terms[1].name == code and not list(tmp_path.iterdir())


def test_incomplete_rows_are_named_and_left_out():
    changes = {"age": TABLE["age"].mask(TABLE.index == 2), "site": None}
    found = design("~ group + age", group=["n/a", " control ", *TABLE["group"][2:]], **changes)
    assert found.rows.tolist() == [1, *range(3, 12)] and len(found.terms) == 3
    assert found.problems == ["Left out 2 fits without 'group' or 'age': A, C."]


def test_a_column_of_people_that_is_not_named_is_noticed():
    people = np.arange(12) // 2
    assert (
        "subject='subject'"
        in make_design(TABLE.assign(subject=people), "~ age", None, []).problems[0]
    )
    assert design("~ age", "who", who=people).subjects[:3] == ["0", "0", "1"]


@pytest.mark.parametrize(
    "formula, changes, message",
    [
        ("~ Group", {}, "Did you mean 'group'"),
        ("~ log", {}, "no column 'log'"),
        ("power ~ group", {}, "Start the formula with ~"),
        ("~ group + (1 | site)", {}, "no random terms"),
        ("~ group +", {}, "cannot be read"),
        ("", {}, "no term"),
        ("~ group", {"group": "patient"}, "patient in every row"),
        ("~ group", {"group": ["a", "b", "B"] * 4}, "Spell a level one way"),
        ("~ age", {"age": ["90+", *TABLE["age"][1:]]}, r"holds numbers, but also '90\+'"),
        ("~ age", {"age": TABLE["age"].astype(str)}, "holds numbers, as text"),
        ("~ age", {"age": np.nan}, "Every row"),
        ("~ age", {"age": [np.inf, *range(11)]}, "infinity"),
        ("~ log(age)", {"age": range(12)}, "positive"),
        ("~ log(site)", {}, "needs numbers"),
        ("~ C(site, Treatment('z'))", {}, "no level 'z'"),
        ("~ age + months", {"months": 12 * TABLE["age"]}, "months cannot be told"),
        ("~ C(age)", {}, "cannot determine 12 terms"),
    ],
)
def test_mistakes(formula, changes, message):
    with pytest.raises(ValueError, match=message):
        design(formula, **changes)
