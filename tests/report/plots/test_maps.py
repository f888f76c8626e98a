import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from scipy.spatial import procrustes
from scipy.spatial.distance import pdist

from toll_opt import report
from toll_opt.io import load
from toll_opt.network import BPR, FixedDemand, Network, Problem
from toll_opt.network.layout import node_places
from toll_opt.report.plots.maps import booth_maps
from toll_opt.report.plots.style import SUBSIDY, TOLL


def network_of(tails, heads, **options):
    return Network(tails, heads, BPR(np.ones(len(tails)), 1), **options)


def test_each_direction_shows_on_its_right_and_a_subsidy_in_its_own_colour():
    network = network_of("ab", "ba", coordinates={"a": (0, 0), "b": (1, 0)})
    figure = booth_maps(Problem(network, FixedDemand(["ab"], 1)), {"": np.array([3.0, -3.0])})
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255
    x, y = figure.axes[0].transData.transform((0.5, 0)).astype(int)
    assert pixels[y - 6, x] == pytest.approx(to_rgb(TOLL), abs=0.01)  # eastbound, so south
    assert pixels[y + 6, x] == pytest.approx(to_rgb(SUBSIDY), abs=0.01)


def test_a_schemes_map_shows_its_booths_in_money(designs):
    tolls, subsidies = report.figures(designs["comparison"]).values()
    minsys = tolls.axes[1]
    assert minsys.get_title() == "minsys: least revenue\n5 booths, revenue 1,775"
    labels = sorted(float(text.get_text()) for text in minsys.texts if hasattr(text, "xy"))
    assert labels == [6.4, 8, 8, 14.4, 22.4]  # twice the published tolls
    assert [axes.get_title().split(":")[0] for axes in subsidies.axes] == ["robinhood"]


def test_a_node_without_coordinates_goes_among_its_neighbours():
    places, to_scale = node_places(network_of("ab", "bc", coordinates={"a": (0, 0), "c": (4, 2)}))
    assert (places[1].tolist(), to_scale) == ([2, 1], True)


def test_degrees_of_longitude_are_shortened():
    places, _ = node_places(network_of("a", "b", coordinates={"a": (10, 60), "b": (11, 60)}))
    assert pdist(places) == pytest.approx([0.5])


@pytest.mark.parametrize(
    ("tails", "heads"), [("a", "b"), ("aaaa", "bcde"), ("ac", "bd"), ("aab", "abc")]
)
def test_a_schematic_keeps_nodes_apart(tails, heads):
    unknown = dict.fromkeys(tails + heads, (0, 0))
    places, to_scale = node_places(network_of(tails, heads, coordinates=unknown))
    assert not to_scale
    assert pdist(places).min() > 0.05 * pdist(places).max()


def test_a_schematic_of_chicago_resembles_chicago(networks):
    network = load(networks / "Chicago-Sketch").network
    true, _ = node_places(network)
    network.coordinates = {}
    assert procrustes(true, node_places(network)[0])[2] < 0.1
