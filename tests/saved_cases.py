"""One fit of each model, method and formula form, on simulated data.

storage/files/format_1.pickle holds ``{name: (results, answers(results)["numbers"])}`` as format 1
wrote it. That file is never written again: a new format adds a file beside it. Saved formulas
import `centred` by the name of this module.
"""

import copy
import io
import pickle

import numpy as np
from helpers import ELISA, HIV, LIVER, build, ignoring, laboratory

import diaglcm
from diaglcm import (
    Covariance,
    LatentClassModel,
    PartialVerificationModel,
    PrevalenceEstimator,
    RandomEffect,
    WeakIdentificationWarning,
)

NEW = {"x": [-0.5, 0.8], "sex": ["m", "f"], "a": [1, 0], "test": [1, 0], "const": [1, 1]}


def centred(x):
    return x - 0.5


def cases():
    df, knots = laboratory(150), [-0.3, 0.4]  # noqa: F841
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
    count = PrevalenceEstimator.from_counts(16, 100, sensitivity=0.9, specificity=0.8)
    four = {"tests": "a + b + c + d"}
    with ignoring(WeakIdentificationWarning):
        fits = {
            "splines": build("latent", df, "bs(x, knots=knots, degree=1) + C(sex, Sum)").fit(),
            "natural splines": build("partial", df, "cr(x, df=3) - 1").fit(**clusters),
            "functions": build("latent", df, "centred(x) + np.exp(standardize(x))").fit(
                method="em"
            ),
            "arrays": LatentClassModel(df[list("abc")], df[["x"]].assign(const=1)).fit(
                method="bfgs"
            ),
            "mcem": build("latent", df, "1").fit(method="mcem", cov_type="louis", rng=0),
            "pair": build("latent", df, "1", dependence=Covariance("a", "b"), **four).fit(),
            "effect": build("latent", df, "1", dependence=RandomEffect("a", "b"), **four).fit(),
            "accuracy": build("partial", df, "x * sex", sensitivity="~ x").fit(cov_type="sem"),
            "bootstrap": build("prevalence", df).fit().bootstrap(30, rng=0, groups="site"),
            "survey": build("prevalence", df, "sex", sample_weights=1 + df["site"]).fit(),
            "amle": count.fit(method="amle"),
            "bayes": count.fit(method="bayes", prior="jeffreys"),
            "mi": PartialVerificationModel.from_counts(*LIVER).fit(
                method="mi", n_imputations=20, rng=0
            ),
            "midpoint": PartialVerificationModel.from_counts(
                *HIV, dependence="midpoint", **ELISA
            ).fit(),
        }
    fits["stripped"] = copy.copy(fits["splines"])
    fits["stripped"].remove_data()
    return fits


def answers(res):
    numbers = {
        "params": res.params,
        "bse": res.bse,
        "fit": [res.llf, res.aic, res.nobs],
        "conf_int": res.conf_int(),
        **{which: res.predict(NEW, which) for which in ("prevalence", "ppv", "posterior")},
    }
    return {"summary": str(res.summary()), "numbers": {k: np.array(v) for k, v in numbers.items()}}


class PlainUnpickler(pickle.Unpickler):
    """Gives the saved state, and refuses a pickle that names anything but `diaglcm._restore`."""

    def find_class(self, module, name):
        assert (module, name) == ("diaglcm", "_restore")
        return lambda state: state


def file_of(results):
    file = io.BytesIO()
    results.save(file)
    return file.getvalue()


def state_of(results):
    return PlainUnpickler(io.BytesIO(pickle.dumps(results))).load()


def reloaded(results):
    """Through a file, which has to hold built-in values alone."""
    return diaglcm._restore(PlainUnpickler(io.BytesIO(file_of(results))).load())
