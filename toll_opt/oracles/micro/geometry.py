"""The grid's roads, the paths through an intersection, and the tiles that a vehicle covers.

Lengths are in metres. Traffic keeps right, on one lane each way. An intersection is a square box
cut into tiles. A link is the path through the box at its start, if any, and then a straight road.
"""

from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from toll_opt.network.arrays import FloatArray, IntArray

LANE_WIDTH = 4.0
BOX = 16.0
TILES = 8  # along a side, so that a set of tiles is one 64-bit word
VEHICLE_LENGTH = 4.0
VEHICLE_WIDTH = 1.8
BUFFER = 0.25  # kept clear around a vehicle
OVERHANG = VEHICLE_LENGTH / 2 + BUFFER  # a centre this far outside the box needs no tile
SLICE = 0.25  # paths are cut into slices this long, each with its set of tiles

RIGHT, STRAIGHT, LEFT = range(3)
_RADIUS = np.array([BOX - LANE_WIDTH, np.inf, BOX + LANE_WIDTH]) / 2
PATH_LENGTH = np.where(np.isinf(_RADIUS), BOX, _RADIUS * np.pi / 2)

# Points are complex numbers. Headings count quarter turns from east, anticlockwise.
_HEADINGS = np.array([1, 1j, -1, -1j])
_MOVES = ((0, 1), (-1, 0), (0, -1), (1, 0))  # in rows and columns; rows run from north to south
Points = NDArray[np.complex128]


class Grid:
    """Intersections `r1c1`…, and road ends `N1`, `S1`… by column and `W1`, `E1`… by row.

    Attributes:
        onward: for each link and turn, the next link. It is −1 on a link that leaves the grid.
        intersection: the one at each link's end, by position, or −1.
        entries, exits: the link by which each road end is entered, and left.
    """

    def __init__(self, rows: int, columns: int, road_length: float) -> None:
        self._rows = rows
        self._columns = columns
        cells = {
            cell: i for i, cell in enumerate(product(range(1, rows + 1), range(1, columns + 1)))
        }
        leaving = [(cell, heading) for cell in cells for heading in range(4)]
        entering = [(_step(c, h), (h + 2) % 4) for c, h in leaving if _step(c, h) not in cells]
        index = {road: i for i, road in enumerate(entering + leaving)}

        self.intersections = len(cells)
        self.links = tuple(f"{self._name(c)}-{self._name(_step(c, h))}" for c, h in index)
        self.heading: IntArray = np.array([heading for _, heading in index])
        self.intersection: IntArray = np.array([cells.get(_step(*road), -1) for road in index])
        self.onward: IntArray = np.array(
            [
                [index[_step(c, h), (h + turn - 1) % 4] for turn in (RIGHT, STRAIGHT, LEFT)]
                if _step(c, h) in cells
                else [-1] * 3
                for c, h in index
            ]
        )
        self.entries = {self._name(cell): index[cell, heading] for cell, heading in entering}
        self.exits = {
            self._name(_step(*road)): index[road] for road in leaving if _step(*road) not in cells
        }
        self.length: FloatArray = np.array([road_length + BOX * (c in cells) for c, _ in index])
        self._origin = (road_length + BOX) * np.array([c - 1 - 1j * (r - 1) for (r, c), _ in index])

    def _name(self, cell: tuple[int, int]) -> str:
        row, column = cell
        if not 1 <= row <= self._rows:
            return f"{'N' if row < 1 else 'S'}{column}"
        if not 1 <= column <= self._columns:
            return f"{'W' if column < 1 else 'E'}{row}"
        return f"r{row}c{column}"

    def poses(self, link: IntArray, turn: IntArray, along: FloatArray) -> tuple[Points, Points]:
        """Centres and unit headings, `along` each link's road: negative while still in the box.

        The origin is the middle of `r1c1`, with x to the east and y to the north.
        """
        centre, heading = _box_poses(turn, along + PATH_LENGTH[turn])
        approach = _HEADINGS[(self.heading[link] - turn + 1) % 4]
        return self._origin[link] + approach * centre, approach * heading


def _step(cell: tuple[int, int], heading: int) -> tuple[int, int]:
    return cell[0] + _MOVES[heading][0], cell[1] + _MOVES[heading][1]


def _box_poses(turn: IntArray, distance: FloatArray) -> tuple[Points, Points]:
    """Poses at a distance past the west edge of a box at the origin, for traffic going east."""
    inside = np.clip(distance, 0, PATH_LENGTH[turn])
    angle = (turn - 1) * inside / _RADIUS[turn]
    chord = inside * np.sinc(angle / (2 * np.pi)) * np.exp(0.5j * angle)
    heading = np.exp(1j * angle)
    return -(BOX + 1j * LANE_WIDTH) / 2 + chord + (distance - inside) * heading, heading


@cache
def swept_tiles() -> NDArray[np.uint64]:
    """The tiles under a vehicle and its buffer, by heading of approach, turn and slice of path.

    Slices count from `OVERHANG` before the box. The buffer is wider than a body moves between
    the middle of a slice and its ends, so no tile that it touches is missed.
    """
    slices = int((BOX + 2 * OVERHANG) / SLICE) + 1
    distance = (np.arange(slices) + 0.5) * SLICE - OVERHANG
    centre, heading = _box_poses(np.arange(3)[:, None], distance)
    approach = _HEADINGS[:, None, None, None]
    centre = approach * centre[..., None]
    heading = approach * heading[..., None]

    half = BOX / TILES / 2
    across = (2 * np.arange(TILES) + 1) * half - BOX / 2
    offset = (across[:, None] + 1j * across).ravel() - centre
    touches = np.ones(offset.shape, bool)
    # Two rectangles meet unless the direction of some side separates them.
    for axis in (1, 1j, heading, 1j * heading):
        body = heading * np.conj(axis)
        reach = OVERHANG * abs(body.real) + (VEHICLE_WIDTH / 2 + BUFFER) * abs(body.imag)
        reach += half * (abs(np.real(axis)) + abs(np.imag(axis)))
        touches &= abs((offset * np.conj(axis)).real) < reach
    bits = np.uint64(1) << np.arange(TILES**2, dtype=np.uint64)
    return np.asarray((touches * bits).sum(axis=-1), np.uint64)
