"""The share of its demand that a network carries without locking."""

from dataclasses import replace

from toll_opt import progress
from toll_opt.oracles.dynamic import DynamicEquilibrium
from toll_opt.oracles.policies.fixed import FixedTolls

_HALVINGS = 5
_LOADINGS = 40  # in which travellers must find their way round the jams


def carried_share(oracle: DynamicEquilibrium) -> float:
    """The greatest multiple of the demand, up to 1, at which all were seen to arrive untolled.

    It is found by bisection, to within 1/32. Each trial is short, so more might get through.
    """
    carried = 0.0
    too_much = 1.0
    for _ in range(_HALVINGS):
        share = (carried + too_much) / 2
        progress.report(f"Gridlock: trying {share:.0%} of the demand")
        lighter = replace(oracle, problem=oracle.problem.with_demand_times(share))
        run = lighter.run(FixedTolls())
        point = run.solve(run.cold_start(), min(_LOADINGS, oracle.max_loadings), eager=True)
        if progress.interrupted():
            break
        if point.loading.stranded:
            too_much = share
        else:
            carried = share
    return carried


def carried_note(oracle: DynamicEquilibrium) -> str:
    """What to tell a user whose vehicles don't all arrive."""
    share = carried_share(oracle)
    if not share:
        return (
            f"Not even {1 / 2**_HALVINGS:.0%} of this demand arrives by the horizon. Check the "
            "units of time, length and capacity."
        )
    return (
        f"The network carries about {share:.0%} of this demand: with every rate multiplied by "
        f"{share:.3g} (demand_scale, in a conversion), all vehicles arrive by the horizon."
    )
