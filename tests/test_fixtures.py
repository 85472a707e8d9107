"""The pass rate, on which many other tests rely."""

import pytest

from tests.fixtures.rates import usually


@pytest.mark.parametrize(
    ("outcomes", "is_met"),
    [("++++", True), ("+-++++++", True), ("----", False), ("+-+-+-+-+-+-+-", False)],
)
def test_a_rate_stops_when_its_verdict_is_clear(outcomes, is_met):
    played = []

    @usually
    def game(seed):
        played.append(seed)
        assert outcomes[seed] == "+"

    if is_met:
        game()
    else:
        with pytest.raises(AssertionError, match="seeds passed"):
            game()
    assert played == list(range(len(outcomes)))


def test_a_rate_forgives_no_crash():
    @usually
    def game(seed):
        assert 1 / seed

    with pytest.raises(ZeroDivisionError):
        game()
