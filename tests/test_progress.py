from defactor import progress


def test_a_line_is_due_five_seconds_after_the_last(monkeypatch):
    clock = iter([100, 104, 105, 109, 111])
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    throttle = progress.Throttle()
    assert [throttle.is_due() for _ in range(4)] == [False, True, False, True]
