import numpy as np
from scipy import stats

from toll_opt.oracles.travellers import trip_table, trips_outcome, values_of_time


def test_values_of_time_are_the_papers_dagum_over_its_mean():
    income = stats.burr(2.7926, 0.2977, scale=22020.6)
    values = values_of_time(50_000, np.random.default_rng(0))
    assert stats.kstest(values * income.mean(), income.cdf).pvalue > 0.01
    assert values.min() > 0


def test_unfinished_trips_count_and_tolls_do_not():
    outcome = trips_outcome(trip_table([0, 4], [3, np.nan], [1, 2], [5, 1], end=10))
    assert (outcome.total_travel_time, outcome.welfare) == (3 + 6, -(3 + 2 * 6))
    assert (outcome.revenue, outcome.throughput) == (6, 1)
    assert "1 of 2 trips" in outcome.notes[0]
