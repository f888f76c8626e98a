"""The story of a stress test."""

import math

from toll_opt.design.stress import Stress
from toll_opt.report.story.parts import Card, Opening, Story, tell
from toll_opt.report.story.sentences import sentence, under_stress
from toll_opt.report.wording import percent


@tell.register
def _stress(result: Stress) -> Story:
    """It opens with the scheme whose worst share is highest."""
    summary = result.summary
    name = str(summary["worst_share"].fillna(-math.inf).idxmax())
    best = summary.loc[name].to_dict()
    outcomes = result.schemes[name]
    which = "the tolls are those that were given"
    if len(summary) > 1:
        which = f"of the {len(summary)} schemes given, “{name}” holds up best"
    gain = "there is no gain to win in any scenario"
    cards = [Card("Scenarios", f"{len(outcomes):,}")]
    if not math.isnan(best["mean_share"]):
        mean = percent(best["mean_share"])
        gain = f"on average they win {mean} of the most that any tolls could gain"
        cards.append(Card("Mean share", mean, "of the first-best gain"))
        cards.append(Card("Worst share", percent(best["worst_share"]), best["worst_scenario"]))
    opening = Opening(sentence([which]), sentence([gain]), sentence([under_stress(outcomes)]))
    return Story("Stress test", cards, opening, stress=result)
