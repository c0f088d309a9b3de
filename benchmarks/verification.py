"""Who was verified, in simulation: ``python benchmarks/verification.py [part ...]``.

``coverage`` is that of the default 95% intervals after weighting or imputation, ``bias`` the mean
error of those estimators when a model is wrong, and ``effect`` the coverage under a true, fixed
``disease_effect``. The data are drawn without diaglcm. Each sample has a seed of its own, and all
the analyses of a design see the same samples, so no figure depends on ``--only`` or ``--jobs``.
"""

import argparse
import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from groups import LIMITS, Record, covers, is_short, one_sample
from joblib import Parallel, delayed
from scipy import special
from threadpoolctl import threadpool_limits

from diaglcm import PartialVerificationModel

METHODS = ["ipw", "fi", "msi", "spe"]
MEASURES = ["sensitivity", "specificity", "ppv", "npv"]
RATES = MEASURES[:2]

#: The equally likely values of the covariate x. Their sd is 1.
X = np.linspace(-1.5, 1.5, 7)

#: The second test. It is independent of a given disease, and has no say in who is verified.
SENSITIVITY_OF_B = 0.7
SPECIFICITY_OF_B = 0.9


class Design(NamedTuple):
    """Disease is logistic in x, and so it is logistic in a, b and x too."""

    nobs: int
    median: float  #: the prevalence at x = 0
    sensitivity: float  #: of the test a
    specificity: float
    verified: tuple[float, float]  #: the chance at x = 0 of a healthy subject, if a is 0 and 1
    disease_slope: float = 0.6  #: of x, on the logit
    verification_slope: float = 0.5
    disease_effect: float = 0.0
    n_clusters: int | None = None

    def risk(self, x: Any) -> Any:
        return special.expit(special.logit(self.median) + self.disease_slope * x)


MODERATE = Design(300, 0.3, 0.8, 0.85, (0.3, 0.8))
#: Like a study of heart scans: about 45 negatives are verified, and 5 of them are diseased.
FEW_NEGATIVES = Design(2700, 0.28, 0.84, 0.59, (0.033, 0.3), verification_slope=0.4)
#: About 1 false negative is verified.
RARE_MISSES = Design(500, 0.2, 0.93, 0.85, (0.12, 0.9))

DESIGNS = {
    "moderate, n = 300": MODERATE,
    "moderate, n = 2000": MODERATE._replace(nobs=2000),
    "few negatives": FEW_NEGATIVES,
    "rare misses": RARE_MISSES,
    "two misses": RARE_MISSES._replace(sensitivity=0.86),  # too few to be sure of seeing one
    "all positives": Design(600, 0.3, 0.8, 0.85, (0.2, 1)),
    "30 clusters": MODERATE._replace(nobs=900, n_clusters=30),
}


def draw(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    """The column p is each subject's chance of being verified, and d their status if they were."""
    cluster = np.arange(design.nobs) % (design.n_clusters or 1)

    def in_cluster(chance: Any) -> Any:
        """Each call shifts each cluster anew. The mean over clusters is the chance itself."""
        shift = rng.uniform(-1, 1, design.n_clusters)[cluster] if design.n_clusters else 0
        return chance + shift * chance * (1 - chance)

    def happens(chance: Any) -> np.ndarray:
        return (rng.random(design.nobs) < chance).astype(int)

    x = rng.choice(X, design.nobs)
    d = happens(in_cluster(design.risk(x)))
    a = happens(in_cluster(np.where(d, design.sensitivity, 1 - design.specificity)))
    b = happens(in_cluster(np.where(d, SENSITIVITY_OF_B, 1 - SPECIFICITY_OF_B)))
    logit = special.logit(design.verified)[a] + design.verification_slope * x
    p = in_cluster(special.expit(logit + design.disease_effect * d))
    reference = np.where(happens(p), d, np.nan)
    return pd.DataFrame({"a": a, "b": b, "x": x, "p": p, "d": reference, "cluster": cluster})


def truths(design: Design, x: Any = X) -> dict[str, float]:
    """Those of the test a, and of a less b, among subjects with these covariates."""
    prevalence = design.risk(x).mean()
    true_positive = prevalence * design.sensitivity
    true_negative = (1 - prevalence) * design.specificity
    positive = true_positive + (1 - prevalence) - true_negative
    return {
        "sensitivity": design.sensitivity,
        "specificity": design.specificity,
        "ppv": true_positive / positive,
        "npv": true_negative / (1 - positive),
        "prevalence": prevalence,
        "sensitivity, a - b": design.sensitivity - SENSITIVITY_OF_B,
        "specificity, a - b": design.specificity - SPECIFICITY_OF_B,
    }


# One sample

Judge = Callable[[Design, np.random.Generator], Record]


def _against(truth: dict[str, float], rows: dict[str, pd.Series]) -> Record:
    return {"rows": [{"measure": name, "truth": truth[name], **row} for name, row in rows.items()]}


def _rows_of_a(res: Any) -> dict[str, pd.Series]:
    return dict(res.accuracy(MEASURES).loc["a"].iterrows()) | {"prevalence": res.prevalence()}


def _weighted(method: str, is_known: bool, design: Design, rng: np.random.Generator) -> Record:
    """Both models are right."""
    selection = {"verification_probability": "p"} if is_known else {"verification": "~ a + x"}
    model = PartialVerificationModel.from_formula(
        "a + b ~ 1", draw(design, rng), reference="d", imputation="~ a + b + x", **selection
    )
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": "cluster"}} if design.n_clusters else {}
    res = model.fit(method=method, **errors)
    paired = res.compare_tests("a", "b").loc[RATES].rename("{}, a - b".format)
    return _against(truths(design), _rows_of_a(res) | dict(paired.iterrows()))


def _misspecified(
    method: str, formulas: dict[str, str], design: Design, rng: np.random.Generator
) -> Record:
    df = draw(design, rng)
    model = PartialVerificationModel.from_formula("a ~ 1", df, reference="d", **formulas)
    params = model.fit(method=method).params.rename(lambda name: name.removesuffix("[a]"))
    return _against(truths(design), {name: {"estimate": value} for name, value in params.items()})


def _with_effect(is_told: bool, design: Design, rng: np.random.Generator) -> Record:
    """A likelihood takes the covariates as fixed, so the truth is that of the sample's own x."""
    df = draw(design, rng)
    terms = "x" if design.disease_slope else "1"
    stated = {"verification": f"~ a + {terms}", "disease_effect": design.disease_effect}
    model = PartialVerificationModel.from_formula(
        f"a ~ {terms}", df, reference="d", **stated if is_told else {}
    )
    return _against(truths(design, df["x"]), _rows_of_a(model.fit()))


# Repeating and reporting

ROW = ["design", "analysis"]


def repeat(
    judges: dict[str, Judge], designs: dict[str, Design], options: Any
) -> tuple[pd.DataFrame, str]:
    """A line for each estimate, and a count of troubles. Only refused samples are left out."""
    cases = [
        (name, way, number)
        for name in designs
        for way in judges
        if re.search(options.only, f"{name}, {way}")
        for number in range(options.nrep)
    ]
    if not cases:
        raise SystemExit(f"No row matches {options.only!r}.")
    samples = Parallel(options.jobs)(
        delayed(one_sample)(judges[way], name, designs[name], number) for name, way, number in cases
    )
    lines = []
    troubles = []
    for (name, way, number), sample in zip(cases, samples, strict=True):
        case = {"design": name, "analysis": way, "sample": number}
        lines += [case | row for row in sample.get("rows", [])]
        if sample["trouble"]:
            troubles.append(case | {"trouble": sample["trouble"][:70]})
    if options.csv:
        pd.DataFrame(lines).to_csv(options.csv, index=False)
    if not troubles:
        return pd.DataFrame(lines), "No sample warned or was refused."
    counts = pd.DataFrame(troubles).groupby([*ROW, "trouble"], sort=False).size()
    return pd.DataFrame(lines), counts.to_string()


def _by_measure(cells: pd.Series) -> str:
    return cells.unstack(sort=False).to_string()


def coverage_report(lines: pd.DataFrame, troubles: str) -> str:
    """Each cell that is too low is also split by the interval's method, and the side it missed."""
    cell = [*ROW, "measure"]
    lines["covered"] = covers(lines[LIMITS], lines["truth"].to_numpy())
    lines["too low"] = lines["ci_upper"] < lines["truth"]
    lines["too high"] = lines["ci_lower"] > lines["truth"]
    by_cell = lines.groupby(cell, sort=False)["covered"]
    means = by_cell.mean()
    flags = is_short(means.round(3)).map({True: "*", False: " "})
    errors = (1000 * by_cell.sem()).map(" ({:2.0f})".format)
    parts = [_by_measure(means.map("{:.3f}".format) + errors + flags)]

    short = lines[is_short(by_cell.transform("mean").round(3))]
    if len(short):
        by_method = short.groupby([*cell, "method"])
        counts = by_method[["too low", "too high"]].sum().assign(of=by_method.size())
        parts += ["Intervals that miss, in the cells with *:", counts.to_string()]
    return "\n\n".join([*parts, troubles])


# The parts


def coverage(options: Any) -> str:
    """Coverage of the default 95% intervals (Monte Carlo error in thousandths); * is below 0.92."""
    judges: dict[str, Judge] = {
        f"{method}, {name}": partial(_weighted, method, is_known)
        for method in METHODS
        for name, is_known in {"estimated": False, "known": True}.items()
    }
    return coverage_report(*repeat(judges, DESIGNS, options))


#: A wrong model leaves out x, which here has a strong effect on disease and on verification.
CONFOUNDED = {"n = 2000": MODERATE._replace(nobs=2000, disease_slope=1, verification_slope=1)}
FORMULAS = {
    "both right": {"verification": "~ a + x", "imputation": "~ a + x"},
    "verification wrong": {"verification": "~ a", "imputation": "~ a + x"},
    "imputation wrong": {"verification": "~ a + x", "imputation": "~ a"},
    "both wrong": {"verification": "~ a", "imputation": "~ a"},
}


def bias(options: Any) -> str:
    """The mean of the estimate less the truth (Monte Carlo error)."""
    judges: dict[str, Judge] = {
        f"{name}, {method}": partial(_misspecified, method, formulas)
        for name, formulas in FORMULAS.items()
        for method in METHODS
    }
    lines, troubles = repeat(judges, CONFOUNDED, options)
    lines["error"] = lines["estimate"] - lines["truth"]
    errors = lines.groupby([*ROW, "measure"], sort=False)["error"]
    cells = errors.mean().map("{:+.4f}".format) + errors.sem().map(" ({:.4f})".format)
    return f"{_by_measure(cells)}\n\n{troubles}"


NO_COVARIATE = {"disease_slope": 0, "verification_slope": 0}
EFFECTS = {
    "effect 1, n = 300": MODERATE._replace(disease_effect=1, **NO_COVARIATE),
    "effect -1, n = 300": MODERATE._replace(disease_effect=-1, **NO_COVARIATE),
    "effect 1, rare misses": RARE_MISSES._replace(disease_effect=1, **NO_COVARIATE),
    "effect 1, covariate, n = 1000": MODERATE._replace(nobs=1000, disease_effect=1),
}


def effect(options: Any) -> str:
    """Coverage if disease affects who is verified (Monte Carlo error in thousandths)."""
    judges: dict[str, Judge] = {
        "stated": partial(_with_effect, True),
        "ignored": partial(_with_effect, False),
    }
    return coverage_report(*repeat(judges, EFFECTS, options))


def main() -> None:
    parts = {part.__name__: part for part in (coverage, bias, effect)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--only", default="", help="a regular expression for 'design, analysis'")
    parser.add_argument("--nrep", type=int, default=200, help="samples for each row")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--csv", help="a file for every estimate of the last part")
    options = parser.parse_args()
    with threadpool_limits(1):
        for name in options.parts or parts:
            print(parts[name].__doc__, parts[name](options), sep="\n", end="\n\n", flush=True)


if __name__ == "__main__":
    main()
