import math

import pytest

from toll_opt.errors import InputError
from toll_opt.oracles import FixedTolls, FunctionOracle, check_oracle


def road(tolls, seed):
    return {"total_travel_time": 10 + seed + tolls["b"], "revenue": 2 * tolls["a"]}


def test_it_conforms_and_makes_up_no_figure():
    outcome = check_oracle(FunctionOracle(road, ["a", "b"]), FixedTolls({"a": 3}))
    assert (outcome.total_travel_time, outcome.revenue) == (11, 6)
    assert math.isnan(outcome.welfare)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "no total_travel_time"),
        ("12", "must be a number"),
        ({"total_travel_time": 1, "revenu": 2}, "Did you mean 'revenue'"),
        ({"total_travel_time": 1, "converged": "false"}, "true or false"),
        ({"total_travel_time": 1, "detail": {"t": {"a": [1], "b": [1, 2]}}}, "one length"),
    ],
)
def test_a_bad_answer_is_named(answer, message):
    with pytest.raises(InputError, match=message):
        FunctionOracle(lambda tolls, seed: answer, ["a"]).evaluate(FixedTolls())
