from toll_opt import progress


def test_untimed_work_counts_against_no_deadline(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress.time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(progress, "_untimed_seconds", 0.0)
    deadline = progress.Deadline(10)
    with progress.untimed():
        now[0] += 100
    now[0] += 3
    assert deadline.left == 7


def test_an_interruption_ends_its_own_task_only():
    with progress.task():
        with progress.task():
            progress.interrupt()
        assert progress.Deadline().passed
    assert not progress.Deadline().passed


def test_work_spent_in_a_portion_counts_against_the_whole():
    whole = progress.Deadline(work=10)
    half = whole.portion(0.5)
    half.spend(5)
    assert half.passed
    assert not whole.passed
    assert whole.work_left == 5
    rest = whole.portion(1.0)
    whole.spend(5)
    assert rest.passed
