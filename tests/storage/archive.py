"""Archives of saved files, each file beside the answers that its results gave when it was written.

An archive is a compressed pickle of ``{name: (bytes of the file, answers)}``, in built-in values.
It is written once, by the first version to use its format and under the oldest NumPy supported:

    PYTHONPATH=tests python tests/storage/archive.py tests/storage/files/archive_2.pickle.xz
"""

import copy
import io
import lzma
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from archive_cases import FITS, MODELS, NEW_SUBJECTS
from helpers import ignoring

from diaglcm import DiagLCMError

WITHOUT_DATA = " (without data)"
LIMITS = ["ci_lower", "ci_upper"]


def first_test(res):
    return res.predict(NEW_SUBJECTS, "sensitivity").columns[0]


def band(res, which, method):
    test = None if which == "prevalence" else first_test(res)
    return res.get_prediction(NEW_SUBJECTS, which, test).summary_frame(method=method)


def status(res):
    return [res.method, res.cov_type, res.converged, res.n_failed, res.mle_retvals["iterations"]]


def description(model):
    return [type(model).__name__, model.formula, model.nobs, *model.data.param_names]


#: What a file holds, and gives back with no more than rounding error.
STORED = {
    "model": lambda res: description(res.model),
    "endog": lambda res: res.model.endog,
    "exog": lambda res: res.model.exog,
    "params": lambda res: res.params,
    "bse": lambda res: res.bse,
    "cov": lambda res: res.cov_params(),
    "llf": lambda res: [res.llf, res.aic, res.bic, res.nobs, res.df_resid],
    "boundary": lambda res: res.boundary,
    "status": status,
    "history": lambda res: res.mle_retvals.get("history"),
    "replicates": lambda res: res.replicates,
}

#: Tables of the default intervals, or of those by another method.
INTERVALS = {
    "conf_int": lambda res, method="auto": res.conf_int(method=method).set_axis(LIMITS, axis=1),
    "accuracy": lambda res, method="auto": res.accuracy(method=method),
    "prevalence": lambda res, method="auto": res.prevalence(method=method).to_frame().T,
    "prevalence band": lambda res, method="auto": band(res, "prevalence", method),
    "npv band": lambda res, method="auto": band(res, "npv", method),
}

#: What is worked out again from it.
DERIVED = {
    "loglike": lambda res: [res.model.loglike(res.params)],
    "fitted prevalence": lambda res: res.predict(),
    "fitted posterior": lambda res: res.predict(which="posterior"),
    "new prevalence": lambda res: res.predict(NEW_SUBJECTS),
    "new posterior": lambda res: res.predict(NEW_SUBJECTS, "posterior"),
    "new ppv": lambda res: res.predict(NEW_SUBJECTS, "ppv"),
    "new specificity": lambda res: res.predict(NEW_SUBJECTS, "specificity"),
    "bca": lambda res: res.accuracy("sensitivity", method="bca"),
    **INTERVALS,
    "summary": lambda res: [str(res.summary())],
}

OF_A_MODEL = {
    "model": description,
    "endog": lambda model: model.endog,
    "exog": lambda model: model.exog,
    "refit": lambda model: model.fit().params,
    "refitted prevalence": lambda model: model.fit().predict(NEW_SUBJECTS),
}


def questions(name):
    return OF_A_MODEL if name in MODELS else STORED | DERIVED


def labels(index):
    """As text, which is the same under every version of pandas and NumPy."""
    levels = [map(str, index.get_level_values(level)) for level in range(index.nlevels)]
    return [" | ".join(label) for label in zip(*levels, strict=True)]


def columns_of(answer):
    """An answer as ``{column: list of built-in values}``, with any row labels as a column."""
    if answer is None:
        return {}
    if isinstance(answer, list):
        return {"values": [np.asarray(value).item() for value in answer]}
    if isinstance(answer, np.ndarray):
        return {"shape": list(answer.shape), "values": answer.ravel().tolist()}
    table = answer.to_frame("values") if isinstance(answer, pd.Series) else answer
    columns = {str(name): columns_of(column.tolist())["values"] for name, column in table.items()}
    return columns | {"labels": labels(table.index), "label names": list(table.index.names)}


def answers(name, subject):
    """The answer to each question that ``subject``, a model or results, does not refuse."""
    found = {}
    for question, ask in questions(name).items():
        try:
            found[question] = columns_of(ask(subject))
        except DiagLCMError:
            continue
    return found


def saved(res, remove_data):
    file = io.BytesIO()
    res.save(file, remove_data=remove_data)
    return file.getvalue()


def entries():
    for name, make in MODELS.items():
        model = make()
        yield name, (pickle.dumps(model), answers(name, model))
    for name, make in FITS.items():
        res = make()
        yield name, (saved(res, remove_data=False), answers(name, res))
        bare = copy.copy(res)
        bare.remove_data()
        yield name + WITHOUT_DATA, (saved(res, remove_data=True), answers(name, bare))


def write(path):
    with ignoring(UserWarning):  # many of the cases are there because they are doubtful
        archive = dict(entries())
    with lzma.open(path, "xb") as file:
        pickle.dump(archive, file, protocol=4)


def read(path):
    with lzma.open(path) as file:
        return pickle.load(file)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
