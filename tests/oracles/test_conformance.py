import itertools
from dataclasses import dataclass

import pytest

from toll_opt.oracles import FixedTolls, Outcome, check_oracle
from toll_opt.oracles.policies import fixed_tolls

COUNTER = itertools.count()


@dataclass
class Flawed:
    flaw: str
    runs: int = 0

    def evaluate(self, policy, *, seed=0, warm_start=None):
        if self.flaw == "accepts anything" and policy.needs:
            policy = FixedTolls()
        toll = float(fixed_tolls(self, policy, ["a"])[0])
        time = 10.0 + toll
        time += next(COUNTER) if self.flaw == "ignores the seed" else 0
        time += self.flaw == "remembers the warm start" and warm_start is not None
        self.runs += self.flaw == "changes"
        revenue = toll + (self.flaw == "invents revenue")
        return Outcome(time, -time, revenue, 1.0, converged=self.flaw != "stalls")


def test_a_sound_oracle_passes():
    assert check_oracle(Flawed("none"), FixedTolls({"a": 1})).total_travel_time == 11


@pytest.mark.parametrize(
    ("flaw", "message"),
    [
        ("accepts anything", "require_signals"),
        ("ignores the seed", "same seed"),
        ("remembers the warm start", "warm start"),
        ("changes", "journal"),
        ("invents revenue", "No toll raised"),
        ("stalls", "converge"),
    ],
)
def test_each_flaw_is_caught(flaw, message):
    with pytest.raises(AssertionError, match=message):
        check_oracle(Flawed(flaw), FixedTolls({"a": 1}))
