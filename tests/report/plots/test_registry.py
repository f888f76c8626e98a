from matplotlib.figure import Figure

from toll_opt import report
from toll_opt.results import Result


class Survey(Result):
    def to_dict(self):
        return {}

    def tables(self):
        return {}


def test_a_users_result_is_drawn_by_the_function_of_its_nearest_class():
    class Counts(Survey): ...

    class Speeds(Counts): ...

    class PeakSpeeds(Speeds): ...

    report.draws(Counts)(lambda result: {"Counts": Figure()})
    report.draws(Speeds)(lambda result: {"Speeds": Figure()})
    assert report.figures(Survey()) == {}
    assert list(report.figures(Counts())) == ["Counts"]
    assert list(report.figures(PeakSpeeds())) == ["Speeds"]
