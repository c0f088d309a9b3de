"""R's spellings get their translation, and logic is never arithmetic on bits by mistake."""

import pickle
import re

import numpy as np
import pytest
from helpers import KINDS, build, close, laboratory

from diaglcm import DataError, LatentClassModel

RNG = np.random.default_rng(0)
TABLE = laboratory().assign(
    years=RNG.integers(1, 12, 300),
    herd=RNG.integers(1, 6, 300),
    male=RNG.integers(2, size=300),
    smoker=RNG.integers(2, size=300),
    tumour=RNG.normal(size=300),
    **{name: RNG.normal(size=300) for name in ("Wheeze.13", "Sepal.Length", "tumour.size")},
)
each_model = pytest.mark.parametrize("kind", KINDS)

TRANSLATIONS = {
    "I(years^2)": "I(years**2)",
    "years + years^2": "I(years**2)",
    "I(x^2)": "I(x**2)",
    "I(male^2)": "I(male**2)",
    "I(2^male)": "I(2**male)",
    "I(years / (10^2))": "10**2",
    "center(years^2)": "center(years**2)",
    "(x + years)^2": "(a + b)**2",
    "x + (1|herd)": "groups=",
    "x + (1|male)": "groups='male'",
    "x + (1|sex)": "groups='sex'",
    "x + I(1|herd)": "groups=",
    "(x|herd)": "groups='herd'",
    "(1 + male|herd)": "groups=",
    "(male|sex)": "groups=",
    "(1|herd/site)": "groups=",
    "(1||herd)": "groups=",
    "(1 + x || herd)": "groups='herd'",
    "I(male & years)": "in brackets",
    "I(years > 3 & male)": "in brackets",
    "I(male == 1 & smoker)": "in brackets",
    "I(years > 3 & male == 1)": "in brackets",
    "I(male & years > 3)": "in brackets",
    "I(male && smoker)": "Write & or |",
    "I(male || smoker)": "Write & or |",
    "I(~years)": "0 and 1",
    "I(!male)": "Write ~",
    "factor(herd)": "C(herd)",
    "as.factor(herd)": "C(herd)",
    "as.numeric(herd)": "herd.astype(float)",
    "relevel(sex, ref='m')": "C(sex, Treatment(",
    "log(years)": "np.log(years)",
    "log(years, 2)": "np.log(base)",
    "sqrt(years)": "np.sqrt(years)",
    "I(exp(x))": "np.exp(x)",
    "poly(x, 3)": "x + I(x**2) + I(x**3)",
    "ns(x, 3)": "cr(x, df=3, constraints='center')",
    "s(x)": "cr(x, df=3, constraints='center')",
    "splines::bs(x, df=4)": "package's name",
    "offset(log(years))": "no offsets",
    "ifelse(x > 0, 1, 0)": "np.where(x > 0, 1, 0)",
    "I(herd %in% c(1, 2))": "herd.isin([...])",
    "I(male == TRUE)": "write True",
    ".": "other columns",
    ". - x": "other columns",
    "df$years": "years for df",
    "`my age`": "Q('my age')",
    "Wheeze.13": "Q('Wheeze.13')",
    "np.exp(Wheeze.13)": "Q('Wheeze.13')",
    "Sepal.Length": "Q('Sepal.Length')",
    "I(x * tumour.size)": "Q('tumour.size')",
}


@pytest.mark.parametrize(("right", "advice"), TRANSLATIONS.items())
def test_a_right_side_gets_its_translation(right, advice):
    for kind in KINDS:
        with pytest.raises(DataError, match=re.escape(advice)):
            build(kind, TABLE, right)
    for rate in ("sensitivity", "specificity"):
        with pytest.raises(DataError, match=re.escape(advice)):
            build("latent", TABLE, "1", **{rate: {"a": f"~ {right}"}})


@pytest.mark.parametrize(
    ("left", "advice"),
    [
        ("cbind(a, b, c)", "a + b + c"),
        ("cbind(a, years - a)", "trials="),
        (".", "other columns"),
        ("Wheeze.13 + b + c", "Q('Wheeze.13')"),
        ("Sepal.Length + b + c", "Q('Sepal.Length')"),
        ("factor(a) + b + c", "coding="),
        ("df$a + b + c", "a for df$a"),
    ],
)
def test_a_left_side_gets_its_translation(left, advice):
    with pytest.raises(DataError, match=re.escape(advice)):
        LatentClassModel.from_formula(f"{left} ~ x", TABLE)


@pytest.mark.parametrize("right", ["cr(x, df=3, constraints='center')", "C(herd, Poly)"])
def test_the_advice_can_be_fitted(right):
    assert build("prevalence", TABLE, right).fit().converged


@each_model
def test_the_callers_own_log_and_factor_are_used(kind):
    def factor(values):
        return values > 2

    log = np.log2  # noqa: F841
    own = build(kind, TABLE, "log(years) + factor(herd)").fit()
    close(own.params, build(kind, TABLE, "np.log2(years) + I(herd > 2)").fit().params)


@pytest.mark.parametrize("dtype", [int, bool, float, "Int8", "boolean", "Float64", "uint8", object])
@pytest.mark.parametrize(
    ("term", "truth"),
    [
        ("male | smoker", [0, 1, 1, 1]),
        ("male & smoker", [0, 0, 0, 1]),
        ("male ^ smoker", [0, 1, 1, 0]),
        ("~male", [1, 1, 0, 0]),
        ("male & ~smoker", [0, 0, 1, 0]),
        ("(male == 1) | ~smoker", [1, 0, 1, 1]),
    ],
)
def test_logic_follows_its_truth_table(term, truth, dtype):
    table = TABLE.astype({"male": dtype, "smoker": dtype})
    res = build("prevalence", table, f"I({term})").fit()
    by_hand = TABLE.assign(value=np.take(truth, 2 * TABLE["male"] + TABLE["smoker"]))
    expected = build("prevalence", by_hand, "value").fit()
    close(res.params, expected.params)
    new = {"male": [0, 0, 1, 1], "smoker": [0.0, 1.0, 0.0, 1.0]}
    close(res.predict(new), expected.predict({"value": truth}))


@pytest.mark.parametrize(
    ("term", "same"),
    [
        ("I((years & 4) > 0)", "I(years % 8 >= 4)"),
        ("I(years & (1 | 2))", "I(years % 4)"),
        ("I(male ^ 1)", "I(1 - male)"),
        ("I(male | smoker == 1)", "I(male + smoker > 0)"),
        ("I((male | smoker) == 0)", "I(male + smoker == 0)"),
        ("herd.isin({1} | {2})", "I(herd < 3)"),
        ("sex.str.contains('M', flags=re.I | re.S)", "sex"),
    ],
)
def test_pythons_own_uses_of_the_operators_stand(term, same):
    res = build("prevalence", TABLE, term).fit()
    close(res.params, build("prevalence", TABLE, same).fit().params)


def test_a_comparison_that_r_would_read_otherwise_gets_a_warning():
    with pytest.warns(UserWarning, match="before the comparison"):
        build("prevalence", TABLE, "I(male & smoker == 0)")


@each_model
def test_new_data_are_checked_too(kind):
    res = build(kind, TABLE, "I(male | smoker)").fit()
    for results in (res, pickle.loads(pickle.dumps(res))):
        with pytest.raises(DataError, match=r"'I\(male \| smoker\)' applies '\|' to 2"):
            results.predict({"male": [0, 2], "smoker": [1, 1]})


def test_the_reference_studies_raise_no_alarm(study):
    cad = study("cad_pvb")
    right = "I(male & age60) + I(male | dipyridamole)"
    assert build("partial", cad, right, "test", reference="disease").fit().converged
    mbita = study("mbita_schisto")
    right = "np.log(age) + I((age > 3) & (sex == 'male')) + pd.cut(age, [0, 2, 4, 9])"
    res = build("latent", mbita, right, "sea + sm25 + kato_katz").fit()
    close(res.predict(mbita), res.predict())


def test_a_number_is_not_taken_for_a_group():
    with pytest.raises(DataError, match="of 0 and 1. Put each comparison in brackets"):
        build("latent", TABLE, "I(years | 1)")
