from dataclasses import replace

import pytest

from toll_opt import report
from toll_opt.report.checks import checks
from toll_opt.report.plots.frontier import telling_points
from toll_opt.report.wording import percent


@pytest.fixture
def frontier(designs):
    """A frontier with these shares by number of booths."""

    def make(shares):
        real = designs["frontier"]
        points = (
            replace(real.points[1], booths=booths, share_of_gain=share, status="local")
            for booths, share in shares.items()
        )
        return replace(real, points=tuple(points), first_best_booths=None)

    return make


def test_the_picture_shows_the_points_and_which_are_proven(designs):
    result = designs["frontier"]
    curve, maps = report.figures(result).values()
    drawn = {line.get_label(): line.get_xydata().tolist() for line in curve.axes[0].lines}
    for label, status in (("Proven best", "proven"), ("Best found", "local")):
        expected = [[p.booths, p.share_of_gain] for p in result.points if p.status == status]
        assert drawn.get(label, []) == expected
    assert [axes.get_title() for axes in maps.axes][-1] == "5 booths: 100% of the gain"


def test_maps_are_of_the_ends_and_the_milestones(frontier):
    shares = dict(enumerate([0.2, 0.4, 0.55, 0.6, 0.8, 0.95, 0.99, 0.99], 1))
    assert [point.booths for point in telling_points(frontier(shares).points)] == [1, 3, 5, 7]


@pytest.mark.parametrize(
    ("shares", "scale"),
    [({}, "linear"), ({1: -0.2}, "linear"), ({1: 0.05, 5: 0.2, 20: 0.5, 1000: 0.9}, "symlog")],
)
def test_unusual_frontiers_are_drawn(frontier, shares, scale):
    figure = report.figures(frontier(shares))["What each booth buys"]
    figure.draw_without_rendering()
    axes = figure.axes[0]
    assert axes.get_xscale() == scale
    assert axes.get_ylim()[0] <= min([0, *shares.values()])


def test_unproven_points_are_said_to_be(frontier):
    last = checks(report.record(frontier({1: 0.1, 2: 0.2, 3: 0.3})))[-1]
    assert (last.subject, last.marks) == ("1 to 3 booths", {"not proven": "open"})


def test_nearly_all_is_not_all():
    assert [percent(share) for share in (0.99996, 1 - 1e-12, -1e-12)] == ["99.9%", "100%", "0%"]


def test_a_second_best_map_states_its_share(designs):
    (figure,) = report.figures(designs["second best"]).values()
    assert figure.axes[0].get_title() == "1 booth: 46.9% of the first-best gain"
