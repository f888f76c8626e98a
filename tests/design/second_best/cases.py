"""Small problems whose best tolls have a closed form."""

import toll_opt as to

NINE = to.load("nine-node")
CLASSES = [
    to.TravellerClass("low", 0.4, share=0.3),
    to.TravellerClass("middle", 1.0, share=0.5),
    to.TravellerClass("high", 1.9, share=0.2),
]
# Times 1 + v and 2. With d ≥ 1 trips, v is 1 without a toll, 1 − τ under a toll τ, and ½ at the
# optimum. So the gain is τ·(1 − τ), of a possible ¼.
PIGOU = to.Problem(
    to.Network("aa", "bb", to.BPR([1, 2], 1, b=[1, 0], power=1), links=["short", "long"]),
    to.FixedDemand([("a", "b")], [2]),
)
