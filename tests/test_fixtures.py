"""The pass rate, on which many other tests rely."""

import pytest

from tests.fixtures.rates import passes


@pytest.mark.parametrize(
    ("outcomes", "is_met"), [("+++", True), ("+-+-+", True), ("---", False), ("++---", False)]
)
def test_a_rate_stops_when_its_verdict_is_certain(outcomes, is_met):
    played = []

    @passes(3, of=5)
    def game(seed):
        played.append(seed)
        assert outcomes[seed] == "+"

    if is_met:
        game()
    else:
        with pytest.raises(AssertionError, match="3 of 5 must"):
            game()
    assert played == list(range(len(outcomes)))


def test_a_rate_forgives_no_crash():
    @passes(1, of=5)
    def game(seed):
        assert 1 / seed

    with pytest.raises(ZeroDivisionError):
        game()
