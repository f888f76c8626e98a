"""The story of given tolls, as several traffic models see them."""

from toll_opt.design.evaluation import Evaluation
from toll_opt.report.story.parts import Card, Opening, Story, tell
from toll_opt.report.story.sentences import joined, sentence
from toll_opt.report.wording import count


@tell.register
def _evaluation(result: Evaluation) -> Story:
    """It opens with the policy that the most models find a gain."""
    title = "Tolls in several models"
    if not result.policies:
        return Story(title, [])
    verdicts = result.summary["verdict"].unstack("policy")[result.policies]
    name = str((verdicts == "gain").sum().idxmax())
    models = len(verdicts)
    gains = verdicts.index[verdicts[name] == "gain"].tolist()
    others = [f"{model} says “{word}”" for model, word in verdicts[name].items() if word != "gain"]
    which = "the tolls are those that were given"
    if len(result.policies) > 1:
        which = f"of the {len(result.policies)} schemes given, most models favour “{name}”"
    figure = result.objective.replace("_", " ")
    gain = f"they improve {figure} in {joined(gains) if gains else 'no model that was tried'}"
    risk = joined(others) if others else "every model agrees, but all rest on one forecast"
    cards = [Card("Models that show a gain", f"{len(gains)} of {models}")]
    cards.append(Card("Simulated", count(len(result.trials), "run")))
    return Story(title, cards, Opening(sentence([which]), sentence([gain]), sentence([risk])))
