import pytest

import toll_opt as to
from toll_opt.design.studies import RunOptions, run
from toll_opt.errors import InputError, SolveError
from toll_opt.oracles import StaticEquilibrium
from toll_opt.report import figures

NINE_NODE = 'network = "nine-node"\n[tune]\ntollable = ["5-7"]\n'
GRID = '[tune.search]\nmethod = "grid"\npoints = 6\n'
PROGRAM = """
import json, sys
toll = json.load(sys.stdin)["tolls"]["7"]
print(json.dumps({"version": 1, "total_travel_time": 5 + abs(toll - 4)}))
"""
EXTERNAL = """
[tune]
oracle = "external"
tollable = [7]
upper = 10
external.command = ["{python}", "-S", "program.py"]
"""


@pytest.fixture
def study(tmp_path):
    def write(text):
        (tmp_path / "study.toml").write_text(f'version = 1\nkind = "tune"\n{text}')
        return tmp_path / "study.toml"

    return write


def test_a_loose_search_is_judged_tightly_between_no_toll_and_first_best(study):
    tuning = run(study(f"{NINE_NODE}upper = 10\ngap = 1e-4\n{GRID}"))
    assert tuning.summary["total_travel_time"].to_dict() == pytest.approx(
        {"tuned": 2361.164, "no toll": 2455.870, "first best": 2253.918}, abs=1e-3
    )
    assert tuning.outcome.gap <= 1e-10 < tuning.history["gap"].max()
    assert list(tuning.tables()) == [
        "summary",
        "parameters",
        "tolls",
        "history",
        "surface",
        "flows",
    ]


def test_the_problems_own_limits_hold(study):
    limits = '[toll_limits]\nupper = { "5-7" = 3 }\nshared = [["5-7", "2-5"]]\n'
    text = NINE_NODE.replace('["5-7"]', '["5-7", "2-5"]') + "upper = 10\n" + GRID + limits
    tuning = run(study(text))
    assert tuning.surface().index.tolist() == [0, 0.6, 1.2, 1.8, 2.4, 3]
    assert tuning.policy.tolls["5-7"] == tuning.policy.tolls["2-5"] > 0


def test_elastic_demand_is_tuned_for_welfare(study):
    text = NINE_NODE.replace("nine-node", "nine-node-ed") + 'oracle = "logit"\ndispersion = 1\n'
    tuning = run(study(text + GRID))
    assert tuning.objective == "welfare"
    assert tuning.value >= tuning.references["no toll"].welfare


def test_an_external_program_needs_no_network(study, tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    assert run(study(EXTERNAL + GRID)).summary["total_travel_time"].tolist() == [5, 9]
    (tmp_path / "program.py").unlink()
    with pytest.raises(SolveError, match="can't open file"):
        run(study(EXTERNAL + GRID))


def test_the_budget_may_be_raised_in_the_file_before_resuming(study, tmp_path):
    options = RunOptions(seed=5, journal=tmp_path / "runs.jsonl")
    run(study(NINE_NODE + "search.budget = 4"), options)
    tuning = run(study(NINE_NODE + "search.budget = 9"), options)
    assert (len(tuning.history), tuning.search.seed) == (9, 5)
    assert "4 runs were read from the journal." in tuning.notes


@pytest.mark.parametrize("links", ['"5-7"', '"5-7", "2-5"', '"5-7", "2-5", "8-4"'])
def test_the_surface_plot_marks_the_winner(study, links):
    text = NINE_NODE.replace('"5-7"', links) + "upper = 8\n" + GRID.replace("6", "3")
    tuning = run(study(text))
    surface, history = figures(tuning).values()
    star = surface.axes[0].lines[-1].get_xydata()[0]
    assert star == pytest.approx([*tuning.parameters.values(), tuning.value][:2])
    assert history.axes[0].lines[1].get_ydata()[-1] == pytest.approx(tuning.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NINE_NODE + 'oracle = "logit"', "needs tune.dispersion"),
        (NINE_NODE + "dispersion = 1", 'is for oracle = "logit"'),
        (NINE_NODE + "search.budjet = 3", "Did you mean 'budget'"),
        (NINE_NODE + '[toll_limits]\nuntollable = ["5-7"]', "untollable"),
        (NINE_NODE + "[toll_limits]\nmin_revenue = 5", "second-best"),
        (NINE_NODE.replace("5-7", "5-8"), "no link '5-8'"),
        ('[tune]\ntollable = ["a"]', "no network"),
        (EXTERNAL.replace("upper = 10", ""), "give tune.upper"),
    ],
)
def test_a_mistaken_study_is_named(study, text, message):
    with pytest.raises(InputError, match=message):
        run(study(text))


def test_tolls_keep_to_a_step(tmp_path):
    study = tmp_path / "stepped.toml"
    study.write_text(
        'version = 1\nkind = "tune"\nnetwork = "nine-node"\n[tune]\ntollable = ["5-7"]\n'
        "upper = 12\nstep = 5\nsearch = { budget = 12 }"
    )
    assert to.run(study).policy.tolls == {"5-7": 10}


def test_toll_rules_are_tuned_within_the_oracles_problem():
    oracle = StaticEquilibrium(to.load("nine-node"))
    search = to.Search("grid", points=4)
    tuning = to.tune(oracle, to.Pricing(["5-7"], upper=12), search)
    assert tuning.parameters == {"5-7": 8}
