import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from toll_opt.design.managed_lane import calibrate_choice
from toll_opt.errors import InputError

TRUTH = np.array([15, 0.5, 0.69])
NAMES = ["alpha", "eta", "gamma"]


def observed(seed=0, rows=60, vehicles=None, truth=TRUTH):
    random = np.random.default_rng(seed)
    minutes, price = random.uniform(-2, 20, rows), random.uniform(0, 12, rows)
    share = expit(truth[0] * minutes / 60 - truth[1] * price - truth[2])
    table = pd.DataFrame({"price": price, "minutes_saved": minutes, "share": share})
    if vehicles:
        count = random.integers(1, vehicles, rows)
        return table.assign(vehicles=count, share=random.binomial(count, share) / count)
    return table


def test_exact_shares_give_the_parameters_back():
    choice = calibrate_choice(observed()).choice(1200)
    assert [choice.alpha, choice.eta, choice.gamma] == pytest.approx(TRUTH, rel=1e-7)


def test_counts_give_unbiased_estimates_and_true_errors():
    fits = pd.concat(calibrate_choice(observed(seed, 200, 60)).estimates for seed in range(100))
    spread = fits[NAMES].std().to_numpy()
    assert (np.abs(fits[NAMES].mean() - TRUTH) < 4 * spread / 10).all()
    errors = fits[[f"{name}_error" for name in NAMES]].mean().to_numpy()
    assert errors == pytest.approx(spread, rel=0.2)


def test_each_pair_is_fitted_apart():
    parts = observed().assign(pair="0-15"), observed(truth=2 * TRUTH).assign(pair="3-15")
    choice = calibrate_choice(pd.concat(parts)).choice(1200)
    assert choice.alpha == pytest.approx({"0-15": 15, "3-15": 30}, rel=1e-7)


def test_files_as_people_save_them(tmp_path):
    table = observed()
    table = pd.DataFrame(
        {"Price ($)": table.price, "Hours saved": table.minutes_saved / 60, "Share": table.share}
    )
    table.to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    pytest.importorskip("openpyxl")
    table.to_excel(tmp_path / "a.xlsx", sheet_name="May", startrow=2, index=False)
    for name in "a.csv", "a.xlsx#May":
        estimates = calibrate_choice(tmp_path / name).estimates
        assert estimates.loc["all", NAMES].tolist() == pytest.approx(TRUTH, rel=1e-7)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.assign(share=100 * t.share), "not a percentage"),
        (lambda t: t.rename(columns={"minutes_saved": "time saved"}), "unit in its name"),
        (lambda t: t.assign(hours_saved=1), "It has 2"),
        (lambda t: t.assign(price=3), "can't be told apart"),
        (lambda t: t.assign(price=t.minutes_saved / 2), "can't be told apart"),
        (lambda t: t.assign(minutes_saved=-t.minutes_saved), "must be positive"),
        (lambda t: t.assign(share=t.share.round()), "all or nothing"),
        (lambda t: t.assign(share=0), "all or nothing"),
        (lambda t: t.assign(price=t.price.where(t.index != 7)), "Fill in a number"),
        (lambda t: t.head(3), "4 or more"),
        (lambda t: t.head(0), "4 or more"),
    ],
)
def test_bad_observations_are_refused(spoil, message):
    with pytest.raises(InputError, match=message):
        calibrate_choice(spoil(observed()))
