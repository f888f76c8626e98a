from toll_opt.design.reproduce import sharon


def test_the_propositions_and_table_2_agree():
    assert sharon._marginal_cost().agrees
    assert sharon._oscillation().computed == "1, 0, 1"
