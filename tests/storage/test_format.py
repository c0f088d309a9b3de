"""Format 2: what a file holds, that it loses nothing, and what it refuses."""

import copy
import io
import pickle
import pickletools

import archive
import numpy as np
import pytest
from archive_cases import BY_SITE, FITS, MODELS, latent, paired
from helpers import KINDS, build, cohort, ignoring, laboratory
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from saved_cases import file_of, reloaded, state_of

import diaglcm
from diaglcm import Covariance, DataError, LatentClassModel
from diaglcm._storage.values import decode, encode

WITHOUT_ODD_INDEXES = [name for name in FITS if not name.startswith("index of")]


@pytest.mark.slow
@pytest.mark.parametrize("name", WITHOUT_ODD_INDEXES)
def test_a_loaded_fit_gives_the_very_same_numbers(name):
    with ignoring(UserWarning):
        res = FITS[name]()
        loaded = reloaded(res)
        np.testing.assert_equal(archive.answers(name, loaded), archive.answers(name, res))
    np.testing.assert_equal(state_of(loaded), state_of(res))


@pytest.mark.parametrize("name", MODELS)
def test_a_loaded_model_fits_to_the_very_same_numbers(name):
    model = MODELS[name]()
    loaded = diaglcm._restore(state_of(model))
    with ignoring(UserWarning):
        np.testing.assert_equal(archive.answers(name, loaded), archive.answers(name, model))


@pytest.fixture(scope="module")
def res():
    return paired(Covariance("a", "b"), right="sex").fit().bootstrap(10, rng=0)


def test_the_file_is_a_pickle_of_protocol_4(res):
    opcode, protocol, _ = next(pickletools.genops(file_of(res)))
    assert (opcode.name, protocol) == ("PROTO", 4)
    assert pickle.loads(file_of(res)).bse.equals(res.bse)


def test_estimates_are_saved_by_name_on_the_users_scale(res):
    state = state_of(res)
    kind, content = state["fit"]["original"]["params"]
    assert kind == "array"
    saved = dict(zip(state["parameters"], np.load(io.BytesIO(content)), strict=True))
    assert saved == res.params.to_dict()


def test_a_change_to_the_saved_fields_comes_with_a_new_format(res):
    state = state_of(res)
    bootstrap = state["fit"]
    parts = {
        "format model study subjects mixture parameters fit kept": state,
        "tests has_reference stated designs roots codings label_columns nobs dropped n_missing "
        "readings is_weighted n_positive weight_columns": state["study"],
        "results matrices covariates counts positives sample_weights index kept": state["subjects"],
        "text names factors terms borrowed": state["study"]["designs"]["prevalence"],
        "estimator replicates ran_to_infinity average_shifts n_failed resampled_clusters "
        "original": bootstrap,
        "estimator maximum method params llf cov_root cov_type retvals concerns design_effects "
        "use_correction sandwich_clusters": bootstrap["original"],
        "params llf rivals cov_root open_cov_root endless_params infinities uninformed": bootstrap[
            "original"
        ]["maximum"],
    }
    assert state["format"] == 2
    for keys, part in parts.items():
        assert set(part) == set(keys.split())


def test_parameters_in_another_order_are_refused(res):
    state = state_of(res)
    state["parameters"].reverse()
    with pytest.raises(DataError, match="holds the parameters.*but its model has"):
        diaglcm._restore(state)


@pytest.mark.parametrize(
    ("path", "key", "message"),
    [
        (["mixture", "components", -1], "component", "the component 'novel'"),
        (["mixture", "components", -1], "prior", "option 'prior' of the component 'covariance'"),
        (["fit"], "estimator", "the estimator 'novel'"),
        (["fit", "original"], "estimator", "the estimator 'novel'"),
    ],
)
def test_what_a_later_version_added_asks_for_an_upgrade(res, path, key, message):
    state = state_of(res)
    part = state
    for step in path:
        part = part[step]
    part[key] = "novel"
    with pytest.raises(DataError, match=f"{message}.*Upgrade diaglcm"):
        diaglcm._restore(state)


def test_an_unknown_kind_of_value_asks_for_an_upgrade():
    with pytest.raises(DataError, match="'quaternion'. Upgrade"):
        decode([("quaternion", 1, 0, 0, 0)])


def test_a_design_that_rates_share_is_stored_once():
    df = cohort(5000)
    one = LatentClassModel.from_formula("a + b + c + d ~ 1", df, sensitivity={"a": "~ x"})
    four = LatentClassModel.from_formula("a + b + c + d ~ 1", df, sensitivity="~ x")
    assert len(pickle.dumps(four)) < 1.1 * len(pickle.dumps(one))


def test_arrays_that_a_formula_borrows_come_back():
    knots = np.array([-0.3, 0.4], np.float32)  # noqa: F841
    order = np.array(["m", "f"])  # noqa: F841
    res = build("latent", laboratory(), "bs(x, knots=knots, degree=1) + C(sex, levels=order)").fit()
    new = {"x": [0.1], "sex": ["f"]}
    assert reloaded(res).predict(new).equals(res.predict(new))


LEAVES = st.one_of(
    st.none(),
    st.integers(),
    st.floats(allow_nan=False),
    st.sampled_from(["array", "tuple", "date"]),  # the names of kinds are ordinary text too
    st.binary(),
    st.dates(),
    st.times(),
    st.datetimes(),
    st.timedeltas(),
    st.decimals(allow_nan=False),
    st.fractions(),
    st.uuids(),
)


def containers(items):
    lists = st.lists(items, max_size=3)
    return lists | lists.map(tuple) | st.dictionaries(LEAVES, items, max_size=3)


@given(st.recursive(LEAVES, containers))
def test_values_come_back_as_they_were(value):
    assert repr(decode(pickle.loads(pickle.dumps(encode(value))))) == repr(value)


@given(
    arrays.arrays(arrays.scalar_dtypes(), arrays.array_shapes(min_side=0)), st.sampled_from("CF")
)
def test_arrays_keep_their_bits_and_their_order(array, order):
    array = array.copy(order)
    found = decode(encode(array))
    assert (found.dtype, found.shape) == (array.dtype, array.shape)
    assert found.tobytes("A") == array.tobytes("A")
    assert found.flags.writeable


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
@pytest.mark.parametrize("kind", KINDS)
def test_a_copy_keeps_the_columns_that_a_file_leaves_out(duplicate, kind):
    model = build(kind, laboratory())
    want = model.fit(**BY_SITE)
    assert duplicate(model).fit(**BY_SITE).bse.equals(want.bse)
    res = model.fit()
    assert duplicate(res).model.fit(**BY_SITE).bse.equals(want.bse)
    resampled = res.bootstrap(10, rng=0, groups="site")
    assert duplicate(res).bootstrap(10, rng=0, groups="site").bse.equals(resampled.bse)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_keeps_functions_subclasses_and_attributes(duplicate):
    class Mine(LatentClassModel):
        pass

    def shifted(x):
        return x - 1

    res = Mine.from_formula("a + b + c ~ shifted(x)", laboratory()).fit()
    res.label = "first visit"
    twin = duplicate(res)
    assert type(twin.model) is Mine
    assert twin.label == "first visit"
    assert twin.predict({"x": [2]}).equals(res.predict({"x": [2]}))


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_removing_the_data_of_a_copy_leaves_the_original(duplicate):
    res = latent().fit()
    bare = duplicate(res)
    bare.remove_data()
    assert len(res.predict()) == res.nobs
    assert str(duplicate(bare).summary()) == str(res.summary())
