"""The summary says how a rate with a formula is averaged."""

from helpers import build, laboratory, text_of


def test_the_note_names_both_classes():
    res = build("latent", laboratory(), sensitivity={"a": "~ x"}).fit()
    assert "averaged over the diseased, a specificity over the healthy." in text_of(res)
