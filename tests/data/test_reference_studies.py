"""No real study, read sensibly, draws a warning while its table is read."""

import warnings

import pytest

from diaglcm import LatentClassModel, PartialVerificationModel, PrevalenceEstimator

KNOWN = {"sensitivity": 0.9, "specificity": 0.95}
GRADES = {1: 0, 2: 0, 3: 1, 4: 1, 5: 1}
PATTERNS = ["chlamydia", "dentistry", "hivtests", "myocardial", "strongyloides", "uterinecarcinoma"]


def latent(formula, **options):
    return lambda df: LatentClassModel.from_formula(formula, df, **options)


def verified(formula, reference, **options):
    return lambda df: PartialVerificationModel.from_formula(
        formula, df, reference=reference, **options
    )


def survey(formula, **options):
    return lambda df: PrevalenceEstimator.from_formula(formula, df, **KNOWN, **options)


def patterns(df):
    return LatentClassModel(df.drop(columns="count"), freq_weights=df["count"])


def census(df):
    return survey("Q('male') ~ province + age_cat", freq_weights="count")(
        df.assign(male=df["sex"] == "m")
    )


STUDIES = {
    **dict.fromkeys(PATTERNS, patterns),
    "asah": verified("wfns ~ 1", "poor", coding={"wfns": GRADES}),
    "belgium_population": census,
    "belgium_serosurvey": survey("positive ~ province + age_cat + sex", trials="tested"),
    "buffalo": latent("a + b + c ~ C(herd)", freq_weights="n"),
    "cad_pvb": verified("test ~ male + dipyridamole + age60", "disease"),
    "cheating": latent("LIEEXAM + LIEPAPER + FRAUD + COPYEXAM ~ GPA"),
    "chicago_wnv_2013": survey("positive ~ month + species + trap"),
    "hivsurv": verified("pool_result ~ age + education", "hiv"),
    "holmquist": latent("a + b + c + d + e + f + g ~ 1", coding=GRADES),
    "hui_walter": latent("mantoux + tine ~ C(population)", freq_weights="count"),
    "mbita_graded": latent("sea + sm25 + kato_katz ~ age"),
    "mbita_schisto": latent("sea + sm25 + kato_katz ~ age + sex + arm + C(village)"),
    "ovarian_twophase": verified("ca125_high ~ age", "cancer"),
}

#: Small parts of the studies, where equalities and runs of one result arise by chance.
BELGIUM = survey("positive ~ 1", trials="tested")
PARTS = [
    ("belgium_serosurvey", ["collection_round", "province", "sex"], BELGIUM),
    ("belgium_serosurvey", ["collection_round", "age_cat", "sex"], BELGIUM),
    ("belgium_serosurvey", ["province", "age_cat", "sex"], BELGIUM),
    ("buffalo", ["herd"], latent("a + b + c ~ 1", freq_weights="n")),
    ("cad_pvb", ["male", "dipyridamole", "age60"], verified("test ~ 1", "disease")),
    ("mbita_schisto", ["village"], latent("sea + sm25 + kato_katz ~ age")),
]


def warnings_of(build, table):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        build(table)
    return [str(each.message) for each in caught if issubclass(each.category, UserWarning)]


def test_every_study_is_listed(data_folder):
    assert {path.stem for path in data_folder.glob("*.csv")} == set(STUDIES)


@pytest.mark.parametrize("name", STUDIES)
def test_whole_studies(name, study):
    assert warnings_of(STUDIES[name], study(name)) == []


@pytest.mark.parametrize(("name", "by", "build"), PARTS)
def test_parts_of_studies(name, by, build, study):
    found = [text for _, part in study(name).groupby(by) for text in warnings_of(build, part)]
    assert found == []
