"""What the summary says of a study, and the demonstration that prints five of them."""

from helpers import text_of

import diaglcm


def test_the_summary_shows_what_the_correction_did(liver):
    for phrase in (
        "positive 231 32 166 61.3%",
        "Sensitivity 0.8953 0.8365",
        "missing at random",
        "gold standard",
    ):
        assert phrase in text_of(liver)


def test_the_demo_runs(capsys):
    from diaglcm.__main__ import _main

    _main()
    lines = capsys.readouterr().out.splitlines()
    assert sum(line.startswith("## ") for line in lines) == 5
    assert 80 <= max(map(len, lines)) <= 100
    assert "simulated" in lines[0] and diaglcm.__version__
