"""What a known or validated rate changes in the fitting."""

import numpy as np
from helpers import close, cohort, ignoring, plain_loglike

from diaglcm import LatentClassModel, WeakIdentificationWarning


def test_a_test_of_stated_accuracy_names_the_classes_against_all_the_others():
    df = cohort()
    results = (1 - df[list("bcd")]).assign(a=df["a"])
    model = LatentClassModel(results, sensitivity={"a": (9, 10)}, specificity={"a": (8, 10)})
    with ignoring(WeakIdentificationWarning):
        res = model.fit()
    close(res.params[["sensitivity[a]", "sensitivity[b]"]], [0.9, 0.17], 0.07)


def test_ems_history_counts_the_validation_study():
    results = cohort()[list("abc")]
    res = LatentClassModel(results, sensitivity={"a": (45, 50)}).fit(method="em")
    for llf, p, *rates in res.mle_retvals["history"].iloc[[0, -1]].to_numpy():
        validation = 45 * np.log(rates[0]) + 5 * np.log(1 - rates[0])
        close(llf, plain_loglike(results, p, rates[:3], rates[3:]) + validation)
