"""A formula means what it means in statsmodels, with the pandas objects that it names."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import KINDS, build, close, cohort

import diaglcm
from diaglcm import DataError, PrevalenceEstimator

RNG = np.random.default_rng(1)
GRADES = ["low", "mid", "high"]
TABLE = cohort(300).assign(
    dose=RNG.choice([1, 2, 3], 300),
    band=RNG.choice(GRADES, 300),
    grade=pd.Categorical(RNG.choice(GRADES, 300), GRADES, ordered=True),
    w=RNG.uniform(1, 2, 300),
)
SHUFFLED = TABLE.sample(frac=1, random_state=0)
NEW = SHUFFLED[:7]
OBJECTS = {
    "np": np,
    "pd": pd,
    "m": pd.Series([0.0, 2.0], index=[1, 0]),
    "s": pd.Series({"j": 0.5, "k": 1.5}),
    "scores": pd.Series([9.0, 1.0, 4.0], index=[3, 1, 2]),
    "points": pd.Series({"high": 7, "low": 0, "mid": 2}),
    "nullable": pd.Series({1: 1, 2: 5, 3: 6, 4: None}, dtype="Int64"),
    "by_name": {"high": 7, "low": 0, "mid": 2},
    "renamed": pd.Series({"high": "c", "low": "a", "mid": "b"}),
    "ranked": pd.Series(pd.Categorical(GRADES, GRADES, ordered=True), index=[1, 2, 3]),
    "q": TABLE["x"].quantile([0.3, 0.7]),
    "means": TABLE.groupby(["sex", "dose"])["x"].mean(),
    "by_grade": TABLE.groupby("grade", observed=True)["x"].mean(),
    "order": pd.Index(["mid", "low", "high"]),
    "described": TABLE[["x", "w"]].describe(),
    "df": TABLE,
}
SAVED_WHOLE = [
    "I(x - m[1])",
    "I(x - m.iloc[1])",
    "I(x * s.loc['k'] - s['j']) + sex",
    "I(x / s.k)",
    "I(x / m.std())",
    "dose.map(scores)",
    "dose.map(scores):x + sex",
    "I(x * dose.map(scores))",
    "center(dose.map(scores))",
    "dose.map(nullable).astype(float)",
    "band.map(points)",
    "band.map(by_name)",
    "I(x * band.map(points))",
    "band.map(renamed)",
    "I(dose.map(ranked) > 'low')",
    "I(band + sex)",
    "I(band > 'low')",
    "I(x > q[0.3])",
    "bs(x, knots=q, degree=1, lower_bound=-9, upper_bound=9)",
    "np.interp(w, scores.sort_index().index, scores.sort_index())",
    "I(x - means['f', 2])",
    "I(x - by_grade['mid'])",
    "C(band, levels=order)",
    "dose.isin(scores.index[:1])",
    "grade.cat.codes",
    "C(dose, Sum) * sex + scale(x) + I(w**2)",
]
WITH_FRAMES = ["I(x - described.loc['mean', 'x'])", "I(x > df['x'].median())"]
each_model = pytest.mark.parametrize("kind", KINDS)


def logistic(right, table=TABLE, objects=OBJECTS, **options):
    """With a perfect test, the model is a logistic regression."""
    return PrevalenceEstimator.from_formula(
        f"a ~ {right}", table, sensitivity=1, specificity=1, eval_env=objects, **options
    ).fit()


def statsmodels_logit(right, table=TABLE):
    # statsmodels looks for the objects among its caller's names.
    names = OBJECTS | {"smf": smf, "formula": f"a ~ {right}", "table": table}
    return eval("smf.logit(formula, table)", names).fit(disp=0, tol=1e-12)


def reloaded(res, **options):
    return diaglcm.load(io.BytesIO(pickle.dumps(res)), **options)


@pytest.mark.parametrize("table", [TABLE, SHUFFLED], ids=["default index", "shuffled"])
@pytest.mark.parametrize("right", SAVED_WHOLE + WITH_FRAMES)
def test_against_statsmodels(right, table):
    res = logistic(right, table)
    expected = statsmodels_logit(right, table)
    assert list(res.params.index) == list(expected.params.index)
    close(res.params, expected.params)
    close(res.predict(NEW), expected.predict(table).loc[NEW.index])
    close(res.predict(NEW[:1]), res.predict(NEW)[:1], 1e-12)
    if right in SAVED_WHOLE:
        close(reloaded(res).predict(NEW), res.predict(NEW), 1e-12)


@each_model
def test_every_model_reads_labels(kind):
    m = OBJECTS["m"]  # noqa: F841
    close(build(kind, TABLE, "I(x - m[1])").fit().params, build(kind, TABLE, "x").fit().params)


def test_a_rates_formula_reads_labels():
    points = OBJECTS["points"]
    table = TABLE.assign(value=TABLE["band"].map(points))
    res = build("latent", table, sensitivity={"b": "~ band.map(points)"}).fit()
    expected = build("latent", table, sensitivity={"b": "~ value"}).fit()
    new = table[:5]
    close(res.predict(new, which="sensitivity"), expected.predict(new, which="sensitivity"))


@pytest.mark.parametrize(
    ("right", "same"),
    [
        ("I(x - plain[-1])", "I(x - 8)"),
        ("I(x - s[0])", "I(x - 0.5)"),
        ("I(x * plain[dose])", "I(x * 2**dose)"),
        ("I(x - lone)", "I(x - 3)"),
    ],
)
def test_positions_serve_where_labels_mean_nothing(right, same):
    objects = OBJECTS | {"plain": pd.Series([1, 2, 4, 8]), "lone": pd.Series([3])}
    res = logistic(right, objects=objects)
    close(res.params, logistic(same).params)
    close(reloaded(res).predict(NEW), logistic(same).predict(NEW))


@pytest.mark.parametrize("right", ["I(x - scores[0])", "I(x * scores[dose])"])
def test_a_position_is_never_taken_for_a_label(right):
    with pytest.raises(DataError, match=r"dose.map\(scores\)"):
        logistic(right)


def test_later_edits_change_nothing():
    objects = {name: OBJECTS[name].copy() for name in ("scores", "described")}
    res = logistic("dose.map(scores) + I(x - described.loc['mean', 'x'])", objects=objects)
    before = res.predict(NEW)
    objects["scores"].iloc[:] = 0
    objects["described"].iloc[:] = 0
    close(res.predict(NEW), before, 0)


@pytest.mark.parametrize("name", ["frame", "column"])
def test_subjects_stay_out_of_the_file_and_are_asked_for(name):
    table = TABLE.rename(index=lambda row: f"patient {row}")
    objects = {"frame": table[["x"]], "column": table["x"]}
    res = logistic(f"I(x > np.median({name}))", table, objects)
    file = io.BytesIO()
    res.save(file, remove_data=True)
    assert b"patient" not in file.getvalue()
    with pytest.raises(DataError, match=f"functions={{'{name}'"):
        reloaded(res).predict(NEW)
    close(reloaded(res, functions=objects).predict(NEW), res.predict(NEW), 0)


def test_a_lookup_table_may_be_as_long_as_the_table():
    counts = pd.DataFrame({"dose": [1, 2, 3], "a": [5, 9, 21], "n": 40})
    res = logistic("dose.map(scores)", counts, trials="n")
    close(res.params, logistic("I(dose**2)", counts, trials="n").params)


OUTSIDE_ROWS = [
    "I(x * {})",
    "I(x * {}.values)",
    "x.where(x > 0, {})",
    "x.mask(x > 0, {}.values)",
    "I(x.gt({}))",
]


@pytest.mark.parametrize("right", OUTSIDE_ROWS)
@pytest.mark.parametrize("outside", ["weight", "df.w", "df['w']"])
@pytest.mark.parametrize("rows", ["dropped", "half", "reordered"])
def test_outside_data_never_go_out_of_step(right, outside, rows):
    objects = {"df": TABLE, "weight": TABLE["w"]}
    table = TABLE.assign(x=TABLE["x"].mask(TABLE.index == 4)) if rows == "dropped" else TABLE
    subset = {"half": TABLE.index % 2 == 0, "reordered": SHUFFLED.index}.get(rows)
    with pytest.raises(DataError, match="Add any value per row to the table"):
        logistic(right.format(outside), table, objects, subset=subset)


@pytest.mark.parametrize("right", OUTSIDE_ROWS)
def test_a_frames_column_serves_for_its_own_rows_alone(right):
    res = logistic(right.format("df['w']"))
    close(res.params, logistic(right.format("w")).params)
    with pytest.raises(DataError, match="other rows"):
        res.predict(SHUFFLED)


def test_a_shuffled_frame_is_not_matched_to_positions():
    with pytest.raises(DataError, match="from outside the table"):
        logistic("I(x * df.w)", SHUFFLED, {"df": SHUFFLED})


def test_new_data_get_the_fitted_category_codes():
    res = logistic("grade.cat.codes")
    close(res.predict({"grade": ["high"]}), res.predict()[TABLE["grade"] == "high"][:1])
    with pytest.raises(DataError, match="'top' is not among the fitted levels"):
        res.predict({"grade": ["top"]})


def test_a_callers_function_gets_text_as_text_unless_it_needs_categories():
    objects = {
        "score": lambda band: band.map(OBJECTS["by_name"]),
        "in_order": lambda band: band.cat.set_categories(GRADES),
    }
    close(logistic("score(band)", objects=objects).params, logistic("band.map(points)").params)
    ordered = logistic("in_order(band)", objects=objects)
    close(ordered.params, logistic(f"C(band, levels={GRADES})").params)
