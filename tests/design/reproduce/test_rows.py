import pytest

from toll_opt.design.reproduce import Reproduction
from toll_opt.design.reproduce.rows import Row, beside_reference, repaired, within

ROWS = (
    within("p", "as printed", 0.20, 0.21, 0.01),
    repaired(within("p", "mended", 5.0, 5.0, 0.1)),
    beside_reference("p", "never printed", 3.0, 3.001, 0.01, "Ours."),
    repaired(within("p", "missed", 0.20, 0.2101, 0.01)),
    Row("p", "in words", "a gain", "a loss", False),
)


def test_each_kind_of_agreement_is_counted_apart():
    found = Reproduction(ROWS).to_dict()
    del found["rows"]
    assert found == {
        "reproduce": 1,
        "agree_after_a_repair": 1,
        "match_our_reference": 1,
        "disagree": 2,
        "agree": 3,
    }


def test_a_reference_of_our_own_is_never_given_as_published():
    row = Reproduction(ROWS).to_dict()["rows"][2]
    assert (row["published"], row["reference"]) == (None, 3.0)


def test_the_tolerance_is_shown():
    (shown,) = Reproduction(ROWS).preview()
    assert shown["tolerance"].tolist() == pytest.approx([0.01, 0.1, 0.01, 0.01, None])
