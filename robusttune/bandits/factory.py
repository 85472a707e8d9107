"""Bandits on the unit box, by name."""

from __future__ import annotations

from robusttune.bandits.bandit import Bandit
from robusttune.bandits.paper_constants import Paper
from robusttune.bandits.practical.constants import Practical
from robusttune.common.checks import as_finite, as_int, as_positive

ALGORITHMS = ("rmel", "bob", "zooming", "exp3p", "corral")
UNKNOWN_HORIZON = 1_000_000


def make_bandit(
    algorithm: str,
    dimension: int,
    *,
    constants: str = "practical",
    horizon: int | None = None,
    seed: int = 0,
    corruption_budget: float = 0.0,
    base: float | None = None,
    per_round: bool | None = None,
    restart: bool | None = None,
    delta: float = 0.01,
    sigma: float = 1.0,
) -> Bandit:
    """Make a bandit that maximises a reward over [0, 1]^dimension.

    It has no model, and judges each arm by that arm's own rewards.

    Args:
        algorithm: One of "rmel", "bob", "zooming", "exp3p" and "corral".
        dimension: How many coordinates a point has.
        constants: With "paper", the paper's guarantees hold. With "practical", the bandit learns
            the scale and the noise of the rewards.
        horizon: The number of rounds T for which the paper's constants hold. The default is a
            million.
        seed: The same seed and the same rewards give the same pulls.
        corruption_budget: The total corruption C that Zooming tolerates.
        base: The factor B between the tolerances of RMEL's layers. The default is 2 with the
            paper's constants, and 4 with the practical ones.
        per_round: Whether RMEL eliminates within an epoch. By default only the practical one does.
        restart: Whether BoB restarts its base for each batch. By default only the paper's does.
        delta: The paper's failure probability.
        sigma: The paper's noise scale.

    Raises:
        ValueError: A name is unknown, or a number is out of range.

    Examples:
        >>> bandit = make_bandit("rmel", dimension=2)
        >>> pull = bandit.ask()
        >>> bandit.tell(pull, reward=1 - abs(pull.point[0] - 0.3))
        >>> pull.number, len(pull.point)
        (0, 2)
    """
    if algorithm not in ALGORITHMS:
        raise ValueError(f"algorithm must be one of {ALGORITHMS}, not {algorithm!r:.60}")
    if constants not in ("paper", "practical"):
        raise ValueError(f"constants must be 'paper' or 'practical', not {constants!r:.60}")
    dimension, seed = as_int(dimension, "dimension", minimum=1), as_int(seed, "seed")
    horizon = UNKNOWN_HORIZON if horizon is None else as_int(horizon, "horizon", minimum=3)
    if not 0 < as_finite(delta, "delta") < 1:
        raise ValueError(f"delta must be between 0 and 1, not {delta}")
    if as_finite(corruption_budget, "corruption_budget") < 0:
        raise ValueError(f"corruption_budget must be at least 0, not {corruption_budget}")
    if base is not None and as_finite(base, "base") < 1.01:
        raise ValueError(f"base must be at least 1.01, not {base}")
    paper = constants == "paper"
    sigma = as_positive(sigma, "sigma")
    chosen = Paper(dimension, horizon, seed, delta, sigma) if paper else Practical(dimension, seed)
    if algorithm == "zooming":
        return chosen.zooming(corruption_budget)
    if algorithm == "rmel":
        return chosen.rmel(
            base or (2 if paper else 4), not paper if per_round is None else per_round
        )
    if algorithm == "bob":
        return chosen.bob(paper if restart is None else restart)
    return chosen.smoothed(algorithm)
