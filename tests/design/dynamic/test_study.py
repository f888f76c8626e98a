import pickle

import pytest

from toll_opt.design.dynamic import load_dynamic
from toll_opt.design.studies import run
from toll_opt.errors import InputError

HEAD = 'version = 1\nkind = "dynamic"\n'
OWN = """
[dynamic]
links = "links.csv"
demand = [
    { origin = "a", destination = "b", start = 0, end = 10, rate = 15 },
    { origin = "a", destination = "b", start = 5, end = 10, rate = 10 },
]
time_step = 0.5
horizon = 60
choice = "logit"
dispersion = 1
"""
LINKS = "link,from,to,length,free_speed,capacity,jam_density\nx,a,b,2,1,10,50\ny,a,b,5,1,30,150\n"
SCHEME = '[dynamic.schemes.s]\nupper = 4\nlinks = ["x"]\n'
RULE = SCHEME + 'tolls = "rule"\nparameters = { k = [0, 1] }\nsearch = { budget = 8 }\n'


@pytest.fixture
def study(tmp_path):
    def write(text, links=LINKS):
        (tmp_path / "links.csv").write_text(links)
        (tmp_path / "own.py").write_text("def rule(seen, k):\n    return k * seen.flow\n")
        (tmp_path / "study.toml").write_text(HEAD + text)
        return tmp_path / "study.toml"

    return write


def test_rows_of_demand_add_up(study):
    assert load_dynamic(study(OWN)).problem.departures[0].tolist() == [7.5] * 10 + [12.5] * 10


def test_a_static_network_is_converted(study):
    text = 'network = "nine-node"\n[dynamic]\ntime_step = 1\nconversion = { duration = 30 }\n'
    result = run(study(text))
    assert (result.problem.time_step, result.untolled.throughput) == pytest.approx((1, 50))


def test_a_rule_is_read_from_the_users_file(study):
    result = run(study(OWN + RULE + 'rule = "own.py:rule"'))
    scheme = result.schemes["s"]
    assert scheme.outcome.welfare > result.untolled.welfare
    copy = pickle.loads(pickle.dumps(scheme.policy))
    assert load_dynamic(study(OWN)).evaluate(copy).revenue == pytest.approx(scheme.outcome.revenue)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs network"),
        ('network = "nine-node"\n' + OWN, "can't have demand, links"),
        ("value_of_time = 3\n" + OWN, "no use for value_of_time"),
        ('network = "nine-node"\n[dynamic.conversion]\ndurations = 3', "Did you mean 'duration'"),
        (OWN.replace("dispersion = 1", ""), "needs a dispersion"),
        (OWN.replace("start = 5", "start = 12"), "row 2: end"),
        (OWN + 'relation = "trapezoidal"', "no column for wave_speed"),
        (OWN + SCHEME + 'tolls = "stepped"', "need times"),
        (OWN + SCHEME + 'tolls = "uniform"\nslope = [0, 1]', "no use for slope"),
        (OWN + SCHEME.replace('"x"', '"z"') + 'tolls = "uniform"', "no link 'z'"),
        (OWN + RULE + 'rule = "own.py"', "FILE.py:FUNCTION"),
        (OWN + RULE + 'rule = "own.py:other"', "no function 'other'"),
        (OWN + RULE.replace("k =", "j =") + 'rule = "own.py:rule"', "failed"),
    ],
)
def test_a_mistake_is_named(study, text, message):
    with pytest.raises(InputError, match=message):
        run(study(text))


def test_a_bad_link_is_named_by_line(study):
    with pytest.raises(InputError, match="line 3: capacity"):
        run(study(OWN, LINKS.replace(",30,", ",0,")))
    with pytest.raises(InputError, match="not dynamic"):
        load_dynamic("nine-node")


def test_a_study_chooses_booths_from_a_file_of_tolls(study, tmp_path):
    (tmp_path / "old.csv").write_text("link,toll\nx,2\n")
    scheme = '[dynamic.schemes.s]\ntolls = "stepped"\ntimes = [0, 5]\nupper = 4\nmax_rate = 0.1\n'
    settings = 'start = "old.csv"\nsearch = { budget = 10 }\ndeparture = { dispersion = 0.2 }\n'
    result = run(study(OWN + settings + scheme + "booths = [1, 2]"))
    one = result.schemes["s, 1 booth"]
    assert one.started_from == "the given tolls"
    assert list(one.parameters) == ["x at 0", "x at 5"]
    assert abs(one.parameters["x at 5"] - one.parameters["x at 0"]) <= 0.5 + 1e-9
    assert result.gain("s, 2 booths") >= result.gain("s, 1 booth") > 0
    assert {"frontier", "tolls", "departures"} <= set(result.tables())
