"""What travellers can choose among at given flows, as the arrays that a toll set is made from."""

from dataclasses import dataclass

from scipy.sparse import csr_array

from toll_opt.network.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class TimedOptions:
    """An option is a path, for one class and period of departure. A chooser has several options.

    There is a toll for each link from each of `times` to the next. In the arrays, all of the first
    link's tolls come first.

    Attributes:
        chooser: by option, counted from 0. Those of one OD pair, class and period are a chooser;
            or those of one OD pair and class, if they choose their period too.
        cost, flow: by option, in money without tolls, and in vehicles.
        passes: by option and toll, how many times one of its vehicles pays that toll, on average.
        payers: by toll, how many times it is paid in all, also by those who have no choice.
        total_cost: of all trips, without tolls.
    """

    links: tuple[str, ...]
    times: tuple[float, ...]
    chooser: IntArray
    cost: FloatArray
    flow: FloatArray
    passes: csr_array
    payers: FloatArray
    total_cost: float
