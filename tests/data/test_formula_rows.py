"""A term that looks at the other rows refuses new data, whatever the order of the table."""

import numpy as np
import pandas as pd
import pytest
from helpers import KINDS, build, close, cohort
from hypothesis import given, settings
from hypothesis import strategies as st

from diaglcm import DataError, PrevalenceEstimator
from diaglcm._data.design import Design
from diaglcm._data.formula import RightSide
from diaglcm._data.table import Table

N_ROWS = 60
RNG = np.random.default_rng(2)
TABLE = pd.DataFrame(
    {
        "age": RNG.integers(20, 70, N_ROWS),
        "x": RNG.uniform(1, 2, N_ROWS),
        "male": RNG.integers(2, size=N_ROWS),
        "site": pd.Categorical(RNG.permutation(np.repeat(list("pqr"), [35, 20, 5]))),
        "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(RNG.integers(99, size=N_ROWS), "D"),
    }
)
DEPENDENT = [
    "I(age > age.median())",
    "I(age >= np.median(age))",
    "I(age > age.quantile(0.9))",
    "I((age > age.median()) & (male == 1))",
    "np.where(male, age, age > age.median())",
    "I(age - age.mean())",
    "center(age - age.median())",
    "I(age / max(age))",
    "I(age == age.max())",
    "I(age - age.min())",
    "I(age / len(age))",
    "I(age * (len(age) > 50))",
    "age.rank()",
    "age.rank(method='dense')",
    "pd.qcut(x, 3)",
    "pd.qcut(x, 2, labels=False)",
    "pd.cut(age, 3, labels=False)",
    "age.clip(upper=age.quantile(0.95))",
    "x.clip(upper=x.mean() + 3 * x.std())",
    "age.shift(fill_value=0)",
    "male.diff().fillna(0)",
    "male.cumsum()",
    "age.cummax()",
    "age.duplicated()",
    "I(age - age[0])",
    "I(x / (x @ x))",
    "x.groupby(male).transform('mean')",
    "x.groupby(male).transform('max')",
    "I(site.map(site.value_counts()).astype(int) > 10)",
    "pd.factorize(site)[0]",
    "I((day - day.min()).dt.days)",
]
ROWWISE = [
    "age",
    "np.log(age)",
    "I(age > 45)",
    "standardize(age)",
    "bs(x, knots=[1.5])",
    "cr(age.clip(25, 60), df=4)",
    "C(site, Treatment('q'))",
    "C(age // 20, levels=[3, 2, 1])",
    "pd.cut(age, [0, 40, 99])",
    "np.digitize(age, [30, 50])",
    "np.where(male, age, 0)",
    "np.max([age / 30, x], axis=0)",
    "I(np.column_stack([age, x]) @ np.array([0.1, 0.7]))",
    "I(age * np.ones(len(age)))",
    "np.squeeze(x.to_numpy())",
    "age.fillna(age.median())",
    "site.str.upper()",
    "site.isin(['p', 'r'])",
    "site.cat.codes",
    "day.dt.month",
]
ORDERS = st.one_of(
    st.permutations(range(N_ROWS)),
    st.sampled_from(
        [TABLE.sort_values(name, ascending=up).index for name in TABLE for up in (True, False)]
    ),
)


def learn(term, table, counts=None):
    right_side = RightSide(term, Table(table), {})
    columns = {name: table[name].reset_index(drop=True) for name in table}
    return Design.learn(right_side, columns, counts, are_repeats=True)


@pytest.mark.parametrize("term", DEPENDENT + ROWWISE)
@settings(max_examples=12)
@given(order=ORDERS)
def test_the_verdict_is_the_same_in_any_order(term, order):
    (factor,) = learn(term, TABLE.iloc[list(order)]).factors
    assert factor.rowwise == (term in ROWWISE)


@pytest.mark.parametrize("kind", KINDS)
def test_a_median_split_is_fitted_but_refuses_new_data(kind):
    table = cohort(300)
    # Here the first two rows, and the last three, are split as they are in the whole table.
    table.loc[[0, 1, 297, 298, 299], "x"] = [-2, 2, -2, -1, 2]
    res = build(kind, table, "I(x > x.median())").fit()
    fixed = build(kind, table, f"I(x > {table['x'].median()})").fit()
    close(res.predict(), fixed.predict())
    with pytest.raises(DataError, match="depends on the other rows"):
        res.predict({"x": [1, 2, 3]})
    with pytest.raises(DataError, match="depends on the other rows"):
        res.prevalence(pd.DataFrame({"x": [1, 2, 3]}))


def test_a_rates_formula_refuses_new_data():
    res = build("latent", cohort(), "x", specificity={"a": "~ I(x > x.median())"}).fit()
    with pytest.raises(DataError, match="depends on the other rows"):
        res.predict({"x": [1, 2, 3]}, which="specificity")


def test_repeated_rows_must_give_what_the_longer_table_would():
    counts = np.where(TABLE["age"] > 60, 9.0, 1.0)
    with pytest.raises(DataError, match="would count each of them once"):
        learn("I(age > age.median())", TABLE, counts)
    assert learn("I(age - age.min())", TABLE, counts).names == ["Intercept", "I(age - age.min())"]


def test_a_median_of_rows_is_not_taken_for_that_of_the_subjects():
    table = {"pos": [1, 0, 1, 0, 1, 0], "age": [1, 1, 2, 2, 3, 3], "n": [50, 60, 4, 5, 6, 3]}
    with pytest.raises(DataError, match="freq_weights"):
        PrevalenceEstimator.from_formula(
            "pos ~ I(age > age.median())", table, freq_weights="n", sensitivity=1, specificity=1
        )
