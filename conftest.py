"""The names that the docstrings' examples take for granted."""

import io
import pickle

import matplotlib
import numpy as np
import pytest

import diaglcm

matplotlib.use("Agg")


@pytest.fixture(scope="session", autouse=True)
def _example_names(doctest_namespace):
    df = diaglcm.datasets.load_simulated_cervical()
    model = diaglcm.LatentClassModel.from_formula("histology + caix + hpv ~ age + I(age**2)", df)
    doctest_namespace.update({name: getattr(diaglcm, name) for name in diaglcm.__all__})
    doctest_namespace.update(diaglcm=diaglcm, io=io, np=np, pickle=pickle, df=df, res=model.fit())
