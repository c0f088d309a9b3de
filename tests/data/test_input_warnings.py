"""Tables that can be read, but not as they were meant, and sound ones that resemble them.

Any warning that a test does not ask for fails it.
"""

import numpy as np
import pandas as pd
import pytest
from helpers import KINDS, build, close, cohort, counted, laboratory
from saved_cases import reloaded

from diaglcm import DataError, LatentClassModel, PartialVerificationModel, PrevalenceEstimator

CLEAN = laboratory()
KNOWN = {"sensitivity": 0.9, "specificity": 0.95}
each_model = pytest.mark.parametrize("kind", KINDS)


def districts(label="Total"):
    return pd.DataFrame(
        {"district": ["A", "B", "C", label], "pos": [30, 45, 20, 95], "n": [200, 250, 150, 600]}
    )


def survey(table, right="1", **options):
    return PrevalenceEstimator.from_formula(f"pos ~ {right}", table, trials="n", **KNOWN, **options)


@pytest.mark.parametrize("label", ["Total", "Insgesamt", "\u5408\u8a08", "", None])
def test_a_row_of_totals(label):
    with pytest.warns(UserWarning, match="Row 3.* 95 positive of 600 .*totals") as caught:
        survey(districts(label)[::-1])
    assert caught[0].filename == __file__


def test_totals_in_arrays_of_any_length():
    tested = np.full(20_000, 7)
    positive = np.arange(20_000) % 3
    with pytest.warns(UserWarning, match="Row 20000 .*totals"):
        PrevalenceEstimator([*positive, positive.sum()], trials=[*tested, tested.sum()], **KNOWN)


def test_totals_that_are_left_out_do_no_harm():
    assert survey(districts(None), "district").nobs == 600
    assert survey(districts(), subset=[0, 1, 2]).nobs == 600


def test_totals_of_rows_that_are_left_out():
    with pytest.warns(UserWarning, match="Row 3 .*totals"):
        survey(districts("Summe").assign(x=[1, np.nan, 2, 3]), "x")


def test_totals_for_each_year():
    later = districts("Summe").assign(pos=[1, 2, 3, 6])
    with pytest.warns(UserWarning, match=r"Rows 3, 7 \(district 'Summe'\)"):
        survey(pd.concat([districts("Summe"), later], ignore_index=True))


def test_two_rows_and_their_sum_need_the_word():
    table = pd.DataFrame({"sex": ["f", "m", "Total"], "pos": [3, 4, 7], "n": [50, 50, 100]})
    with pytest.warns(UserWarning, match="totals"):
        survey(table)
    assert survey(table.assign(sex=["f", "m", "unstated"], ages="all")).nobs == 200


@pytest.mark.parametrize(
    ("positive", "tested"),
    [
        ([30, 45, 20, 94], [200, 250, 150, 600]),
        ([30, 45, 20, 95], [200, 250, 150, 598]),
        ([0, 0, 0, 0], [1, 1, 2, 4]),
        ([5, 5, 0, 0], [50, 50, 0, 0]),
    ],
)
def test_chance_equalities(positive, tested):
    assert survey({"pos": positive, "n": tested}).nobs == sum(tested)


@each_model
def test_totals_under_frequency_weights(kind):
    subjects = CLEAN[list("abcd")].assign(site=CLEAN["site"] % 4).dropna(subset="a")
    table = counted(subjects)
    with_totals = pd.concat([table, counted(subjects.assign(site=99))], ignore_index=True)
    assert build(kind, table, "1", freq_weights="count").nobs == len(subjects)
    with pytest.warns(UserWarning, match="rows of totals"):
        build(kind, with_totals.astype({"site": str}), "1", freq_weights="count")


def test_totals_of_each_pattern_with_no_labels():
    counts = [30, 170, 45, 205, 20, 130, 95, 505]
    with pytest.warns(UserWarning, match="Rows 6, 7 have 600 subjects"):
        PrevalenceEstimator([1, 0] * 4, freq_weights=counts, **KNOWN)


def test_a_pattern_that_half_the_subjects_have():
    table = pd.DataFrame({"a": [0, 0, 1, 1], "b": [0, 1, 0, 1], "n": [50, 10, 15, 25]})
    assert LatentClassModel.from_formula("a + b ~ 1", table, freq_weights="n").nobs == 100
    assert PartialVerificationModel.from_counts((10, 10, 10), (10, 10, 50)).nobs == 100
    with pytest.warns(UserWarning, match="totals"):
        LatentClassModel(table[["a", "b"]].set_axis(["Total", *"xyz"]), freq_weights=[*table["n"]])


@each_model
@pytest.mark.parametrize(("mark", "blank"), [(1, np.nan), ("pos", None), (True, None), ("+", " ")])
def test_only_the_positives_are_marked(kind, mark, blank):
    table = CLEAN.assign(a=[mark if result == 1 else blank for result in CLEAN["a"]])
    with pytest.warns(UserWarning, match="Column 'a' holds only positive results") as caught:
        build(kind, table)

    remedy = str(caught[0].message).split("say so with ")[1].split(". If")[0]
    if remedy.startswith("coding="):
        model = build(kind, table, coding=eval(remedy.removeprefix("coding=")))
    else:
        model = build(kind, table.assign(a=eval(remedy, {"df": table})))
    np.testing.assert_array_equal(model.endog, build(kind, CLEAN.fillna({"a": 0})).endog)


def test_marks_in_arrays_counts_and_the_reference():
    marked = CLEAN[list("abc")].where(CLEAN == 1)
    with pytest.warns(UserWarning, match="Columns 'y1', 'y2', 'y3' hold only positive"):
        LatentClassModel(marked.to_numpy())
    with pytest.warns(UserWarning, match="Columns 'a', 'b', 'c' hold only positive"):
        build("latent", counted(marked), "1", freq_weights="count")
    with pytest.warns(UserWarning, match="Column 'd' holds only positive"):
        build("partial", CLEAN.assign(d=CLEAN["d"].where(CLEAN["d"] == 1)))
    with pytest.warns(UserWarning, match=r"Column 'a' holds only negative.*fillna\(1\)"):
        build("latent", CLEAN.assign(a=CLEAN["a"].where(CLEAN["a"] == 0)))
    with pytest.warns(UserWarning, match="Column 'y' holds only positive"):
        PrevalenceEstimator([1, None, None, 1, None], **KNOWN)
    with pytest.warns(UserWarning, match=r"never 0.*fillna\(0\)"):
        survey({"pos": [1, None, 3, None], "n": [20, 20, 30, 25]})


def test_designs_in_which_a_test_has_one_result():
    first_cases = CLEAN.index[CLEAN["d"] == 1][:8]
    first_healthy = CLEAN.index[CLEAN["d"] == 0][:20]
    few_verified = CLEAN.assign(d=CLEAN["d"][first_cases])
    spelt_out = CLEAN.assign(a=np.where(CLEAN["a"] == 1, "pos", "not done"))
    models = [
        build("partial", few_verified),
        build("latent", few_verified, tests="a + b + c + d"),
        build("latent", CLEAN.assign(d=CLEAN["d"][first_healthy]), tests="a + b + c + d"),
        build("latent", spelt_out),
        build("latent", CLEAN, subset=CLEAN["b"] != 0),
        PartialVerificationModel.from_counts((80, 0, 10), (5, 0, 200)),
        PrevalenceEstimator([0] * 500 + [None] * 3, **KNOWN),
        survey({"pos": [30, None, 20], "n": [200, 250, 150]}),
    ]
    assert all(model.nobs > 100 for model in models)


AGES = np.arange(len(CLEAN)) % 60 + 20


@each_model
@pytest.mark.parametrize("form", ["{} y", "{}yrs", "{}.5 mg/dL", "{}\u00a0\u00b0C", "${}"])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_numbers_with_a_unit(kind, form, dtype):
    table = CLEAN.assign(age=pd.Series(map(form.format, AGES), dtype=dtype))
    with pytest.warns(UserWarning, match="'age' holds numbers with a unit.* 60 levels") as caught:
        build(kind, table, "age")
    remedy = str(caught[0].message).split("use ")[1].split(";")[0]
    assert eval(remedy, {"pd": pd, "df": table}).astype(int).tolist() == AGES.tolist()
    assert build(kind, table, "C(age)").exog.shape[1] == 60


def test_several_units():
    ages = [f"{age} {'mo' if age < 30 else 'y'}" for age in AGES]
    with pytest.warns(UserWarning, match="'20 mo', '30 y'.*one unit"):
        build("latent", CLEAN.assign(age=ages), "age")


@pytest.mark.parametrize(
    "levels",
    [
        ["<5", ">5", "5", "five", "A", "A*", "A**"],
        ["5 mg", "10 mg", "20 mg"],
        [f"{age}-{age + 4} y" for age in range(0, 90, 5)],
        [f"{number}th" for number in range(4, 20)],
        ["1st ward", "2nd ward", "3rd ward", *(f"{number}th ward" for number in range(4, 20))],
        [f"T{number:03}" for number in range(30)],
        [f"{number}{'ABCDEF'[number % 6]}" for number in range(30)],
        ["\u304b\u304d", "\u304c\u304d", "\u0438", "\u0439"],  # marks that make other letters
    ],
    ids=lambda levels: ascii(levels[0]),
)
def test_levels_that_are_what_they_seem(levels):
    model = build("latent", CLEAN.assign(group=np.resize(levels, len(CLEAN))), "group")
    assert model.exog.shape[1] == len(levels)


@each_model
@pytest.mark.parametrize(
    "twins",
    [("Li\u00e8ge", "Liege"), ("Li\u00e8ge", "Lie\u0300ge"), ("\u0141\u00f3d\u017a", "lodz")],
    ids=ascii,
)
def test_levels_that_differ_in_accents(kind, twins):
    table = CLEAN.assign(town=np.resize([*twins, "Namur"], len(CLEAN)))
    with pytest.warns(UserWarning, match="'town' has the levels .* accents") as caught:
        build(kind, table, "town")
    remedy = str(caught[0].message).split("use ")[1].rstrip(".")
    assert eval(remedy, {"df": table}).nunique() == 2


@pytest.mark.parametrize(
    "twin", ["<b>f</b>&nbsp;", "**f**", "\x1b[31mf\x1b[0m", "f\u200e"], ids=ascii
)
def test_levels_that_differ_in_markup(twin):
    with pytest.warns(UserWarning, match="'sex' has the levels .* markup"):
        build("latent", CLEAN.assign(sex=CLEAN["sex"].mask(CLEAN.index == 3, twin)), "sex")


@pytest.mark.parametrize(
    ("kind", "argument"),
    [*((kind, "freq_weights") for kind in KINDS), ("prevalence", "sample_weights")],
)
def test_a_population_that_holds_the_fits_weights(kind, argument):
    table = cohort().assign(w=lambda df: np.where(df["x"] > 0, 5, 1), d=lambda df: df["disease"])
    res = build(kind, table, **{argument: "w"}).fit()
    close(res.prevalence(table, weights="w")["estimate"], res.prevalence()["estimate"], 1e-12)
    for results in (res, reloaded(res), build(kind, table, **{argument: table["w"]}).fit()):
        with pytest.warns(UserWarning, match="by 'w'.*weights='w'") as caught:
            unweighted = results.prevalence(table)["estimate"]
        assert caught[0].filename == __file__
        close(unweighted, res.prevalence(table[["x"]])["estimate"], 1e-12)


def test_a_population_that_holds_the_fits_trials():
    table = districts()[:3].assign(w=[1, 2, 4])
    res = survey(table, "district").fit()
    close(res.prevalence(table, weights="n")["estimate"], res.prevalence()["estimate"], 1e-12)
    with pytest.warns(UserWarning, match="weights='n'"):
        res.prevalence(table)
    res = survey(table, "district", sample_weights="w").fit()
    with pytest.warns(UserWarning, match=r"weights=population\['n'\] \* population\['w'\]"):
        res.prevalence(table)
    close(res.prevalence(table, table["n"] * table["w"])["estimate"], res.prevalence()["estimate"])


def test_weights_that_could_not_matter():
    table = districts()[:3]
    constant = survey(table).fit()
    close(constant.prevalence(table)["estimate"], constant.params["prevalence"])
    res = survey(table, "district").fit()
    close(res.prevalence(table[:1])["estimate"], res.predict().iloc[0])


def test_the_cause_is_named_even_if_there_are_too_many_levels():
    table = cohort(2000).assign(age=[f"{row / 10} y" for row in range(2000)])
    with pytest.warns(UserWarning, match="with a unit"), pytest.raises(DataError, match="limit"):
        build("latent", table, "age")


@pytest.mark.parametrize("odd", ["unknown", "34,5 y", "<5 y"])
def test_the_remedy_for_units_names_what_it_would_fail_on(odd):
    ages = pd.Series(map("{} y".format, AGES)).mask(CLEAN.index == 3, odd)
    with pytest.warns(UserWarning, match=f"first rewrite '{odd}' in plain digits") as caught:
        build("latent", CLEAN.assign(age=ages), "age")
    remedy = str(caught[0].message).split("use ")[1].split(";")[0]
    numbers = eval(remedy, {"pd": pd, "df": {"age": ages.mask(ages == odd)}})
    assert numbers.drop(3).tolist() == np.delete(AGES, 3).tolist()


@each_model
@pytest.mark.parametrize(
    "right", ["town.str.lower()", "C(town.replace('Spa', 'spa'))", "Q('town').str.upper()"]
)
def test_twins_that_the_formula_merges(kind, right):
    table = CLEAN.assign(town=np.resize(["Spa", "spa", "Namur"], len(CLEAN)))
    assert build(kind, table, right).exog.shape[1] == 2
    with pytest.warns(UserWarning, match="'town' has the levels 'Spa', 'spa'"):
        build(kind, table, f"{right} + I(town == 'spa')")
