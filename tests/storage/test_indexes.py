"""Indexes and covariates come back equal, whatever their labels."""

import datetime as dt
import sys
import uuid
import zoneinfo
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from pandas.testing import assert_index_equal, assert_series_equal
from saved_cases import reloaded

from diaglcm import PrevalenceEstimator
from diaglcm._storage.indexes import restore_index, save_index
from diaglcm._storage.times import period_dtype, restore_zone

PARIS = zoneinfo.ZoneInfo("Europe/Paris")
HOUR = dt.timedelta(hours=1)


def objects(*labels):
    return pd.Index(labels, dtype=object, tupleize_cols=False)


def hours(zone):
    """They span the end of summer time, when one hour comes twice."""
    try:
        index = pd.date_range("2021-10-30 23:00", periods=4, freq="h", tz="UTC").tz_convert(zone)
        list(index)
    except AttributeError:
        pytest.skip("this pandas cannot use the time zones of this dateutil")
    return index


def arrow(values):
    return pd.Index(pd.arrays.ArrowExtensionArray(pytest.importorskip("pyarrow").array(values)))


def days(**options):
    return pd.date_range("2021-03-26", periods=4, **options)


#: Each gives four labels.
LABELS = {
    "dates": lambda: pd.Index(days().date),
    "times of day": lambda: objects(*(dt.time(8, minute, 0, 5) for minute in range(4))),
    "datetimes": lambda: objects(*days().to_pydatetime()),
    "datetimes in a zone": lambda: objects(*hours(PARIS).to_pydatetime()),
    "timestamps in several zones": lambda: objects(
        *(
            pd.Timestamp("2021-01-01 00:00:00.000000001", tz=zone)
            for zone in ("UTC", PARIS, "Asia/Tokyo", "+05:30")
        )
    ),
    "durations as objects": lambda: objects(HOUR, -HOUR, pd.Timedelta(1), pd.Timedelta(days=2)),
    "decimals": lambda: objects(*map(Decimal, ["0.10", "1E+3", "-2", "0.3"])),
    "fractions": lambda: objects(*(Fraction(1, n) for n in range(1, 5))),
    "identifiers": lambda: objects(*(uuid.UUID(int=n) for n in range(4))),
    "paths": lambda: objects(*(Path("scans", name) for name in "abcd")),
    "bytes": lambda: objects(b"a", b"b", b"\xff", b""),
    "tuples": lambda: objects(("date", "2021"), (1, dt.date(2021, 1, 1)), (), ((1,),)),
    "scalars of NumPy": lambda: objects(np.int8(1), np.float32(0.5), np.str_("a"), np.True_),
    "moments of NumPy": lambda: objects(*days().to_numpy()),
    "every missing value": lambda: objects(None, np.nan, pd.NA, pd.NaT),
    "periods and intervals as objects": lambda: objects(
        pd.Period("2021Q1"), pd.Period("2021"), pd.Interval(0, 1), pd.Interval(0.5, 1, "both")
    ),
    "small integers": lambda: pd.Index([3, 1, 2, 0], dtype="uint8"),
    "huge integers": lambda: pd.Index([2**70, 1, 2, 3]),
    "truth values": lambda: pd.Index([True, False, True, False]),
    "text": lambda: pd.Index(["é", None, "", "nan"]),
    "text as objects": lambda: objects("a", "b", "c", "d"),
    "string": lambda: pd.Index(["a", None, "b", "c"], dtype="string"),
    "string[python]": lambda: pd.Index(["a", None, "b", "c"], dtype="string[python]"),
    "Int64": lambda: pd.Index([2**60 + 1, None, 2, 3], dtype="Int64"),
    "Float32": lambda: pd.Index([0.1, None, 2, 3], dtype="Float32"),
    "boolean": lambda: pd.Index([True, None, False, True], dtype="boolean"),
    "arrow text": lambda: arrow(["a", None, "b", "c"]),
    "arrow dates": lambda: arrow([*days().date[:3], None]),
    "arrow decimals": lambda: arrow([Decimal("1.50"), None, Decimal(2), Decimal(3)]),
    "arrow moments": lambda: arrow(list(hours(PARIS).to_pydatetime())),
    "business days": lambda: days(freq="B"),
    "seconds with NaT": lambda: days().as_unit("s").insert(0, pd.NaT)[:4],
    "NaT in a zone": lambda: hours("Europe/Paris").insert(0, pd.NaT)[:4],
    "durations": lambda: pd.to_timedelta([1, None, -3, 4], unit="h"),
    "quarters": lambda: pd.PeriodIndex(["2021Q1", None, "2021Q3", "2022Q1"], freq="Q-MAR"),
    "years": lambda: pd.period_range("2021", periods=4, freq="Y"),
    "intervals": lambda: pd.interval_range(0, 4, closed="left"),
    "intervals of time": lambda: pd.interval_range(hours(PARIS)[0], periods=4, freq="h"),
    "bands": lambda: pd.Index(pd.cut([1, 5, 9, 20], [0, 4, 8, 12, 16])),
    "named zone": lambda: hours("Europe/Paris"),
    "UTC": lambda: hours("UTC"),
    "zoneinfo": lambda: hours(PARIS),
    "fixed offset": lambda: hours("-03:30"),
    "named offset": lambda: hours(dt.timezone(-3 * HOUR, "BRT")),
    "dateutil": lambda: hours("dateutil/Europe/London"),
    "dateutil UTC": lambda: hours(tz.UTC),
    "dateutil offset": lambda: hours(tz.tzoffset("IST", 19800)),
    "local zone": lambda: hours(tz.tzlocal()),
    "pytz": lambda: hours(pytest.importorskip("pytz").timezone("Europe/Paris")),
    "pytz offset": lambda: hours(pytest.importorskip("pytz").FixedOffset(330)),
}

#: pandas cannot sort these labels, or tell them apart, as it must to make them levels.
NO_LEVELS = {"every missing value", "tuples", "scalars of NumPy"}


def fitted(index, formula="a ~ 1", **columns):
    df = pd.DataFrame({"a": [1, 0, 1, 0], "count": [30, 40, 20, 50], **columns}).set_axis(index)
    return PrevalenceEstimator.from_formula(
        formula, df, freq_weights="count", sensitivity=0.9, specificity=0.9
    ).fit()


def assert_comes_back(index):
    found = reloaded(fitted(index)).predict().index
    assert_index_equal(found, index, exact=True)
    assert found.equals(index)
    assert list(map(str, found)) == list(map(str, index))
    assert getattr(found, "freq", None) == getattr(index, "freq", None)


@pytest.mark.parametrize("name", LABELS)
def test_an_index(name):
    assert_comes_back(LABELS[name]())


@pytest.mark.parametrize("name", [name for name in LABELS if name not in NO_LEVELS])
def test_categories_and_levels(name):
    labels = LABELS[name]().dropna().unique()
    codes = [1, 0, -1, 1]
    assert_comes_back(pd.CategoricalIndex(pd.Categorical.from_codes(codes, labels, ordered=True)))
    assert_comes_back(pd.MultiIndex([labels, ["u", "v"]], [codes, [0, 0, 1, 1]], names=["x", None]))


@pytest.mark.parametrize("name", [0, 1.5, ("ward", 2), dt.date(2021, 1, 1), np.int64(3), True])
def test_a_name_that_is_not_text(name):
    assert_comes_back(pd.RangeIndex(4, name=name))
    assert_comes_back(pd.MultiIndex.from_product([[1, 2], [3, 4]], names=[name, "row"]))


@pytest.mark.parametrize(
    "name",
    [
        *("dates", "times of day", "decimals", "identifiers", "string", "Int64", "boolean"),
        *("arrow dates", "durations", "quarters", "intervals", "bands", "zoneinfo", "dateutil"),
    ],
)
def test_a_covariate(name):
    column = pd.Series(LABELS[name]().dropna().unique()[[0, 0, 1, 1]])
    res = fitted(range(4), "a ~ C(x)", x=column)
    loaded = reloaded(res)
    found, want = (each.model._problem.study.subjects.covariates["x"] for each in (loaded, res))
    assert_series_equal(found, want)
    assert loaded.predict({"x": column}).equals(res.predict({"x": column}))


def test_a_label_of_the_users_own_class_comes_back_as_text():
    class Tube:
        def __str__(self):
            return "a tube"

    assert list(reloaded(fitted(objects(Tube(), 1, 2, 3))).predict().index) == ["a tube", 1, 2, 3]


def test_arrow_labels_open_without_pyarrow(monkeypatch):
    saved = save_index(arrow([1, 2, 3, 4]))
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert list(restore_index(saved)) == [1, 2, 3, 4]


@pytest.mark.parametrize("kind", ["zoneinfo", "dateutil", "pandas"])
def test_an_unknown_zone_is_reported(kind):
    with pytest.warns(UserWarning, match="'Atlantis/Capital' is not known here.*UTC"):
        assert restore_zone((kind, "Atlantis/Capital")) == dt.timezone.utc


@pytest.mark.parametrize(("old", "new"), [("A-DEC", "Y-DEC"), ("2H", "2h"), ("15T", "15min")])
def test_periods_as_an_older_pandas_spelt_them(old, new):
    assert period_dtype(old) == pd.PeriodDtype(new)
