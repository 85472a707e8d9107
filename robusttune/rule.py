"""Which configurations are valid, by a rule that needs no run."""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial
from itertools import islice
from typing import Any

import numpy as np

from robusttune.common.arrays import Array, Mask
from robusttune.space import Codes, Space

Test = Callable[[dict[str, Any]], Any]

MOST_DRAWS = 20_000
FEWEST_VALID = 10  # among those draws, so that any later draws are nearly sure to have one too
LONGEST_TEXT = 1000
FUNCTIONS = {"min": min, "max": max, "abs": abs}
NOT_GIVEN = (
    "the study's rule is a Python function, which its file cannot hold: open it with "
    "Tuner(..., valid=rule). A rule that is given as text is stored"
)


class Rule:
    """Without a `test`, every configuration is valid."""

    def __init__(self, space: Space, test: Test | str | None) -> None:
        self._space = space
        self.test = as_test(test)

    def __bool__(self) -> bool:
        return self.test is not None

    def allows(self, codes: Codes) -> bool:
        """A rule that reads an inactive parameter does not apply."""
        if self.test is None:
            return True
        params = self._space.params_of(codes)
        try:
            return bool(self.test(params))
        except KeyError as error:
            name = error.args[0] if error.args else None
            if name in self._space.parameters and name not in params:
                return True
            raise ValueError(
                f"valid reads {name!r:.60}, and the space has {list(self._space.parameters)}"
            ) from error

    def allows_points(self, points: Array) -> Mask:
        if not self:
            return np.ones(len(points), dtype=bool)
        return np.array([self.allows(self._space.codes_at(p)) for p in points.tolist()], dtype=bool)

    def draws(
        self, rng: np.random.Generator, fixed: Mapping[int, float] | None = None
    ) -> Iterator[Codes]:
        """The valid ones among many random configurations."""
        space = self._space
        points = (rng.random(space.dimension).tolist() for _ in range(MOST_DRAWS))
        return filter(self.allows, (space.codes_at(point, fixed) for point in points))

    def check(self) -> None:
        if (
            self
            and (count := len([*islice(self.draws(checked_stream()), FEWEST_VALID)])) < FEWEST_VALID
        ):
            raise ValueError(
                f"valid holds for only {count} of {MOST_DRAWS} random configurations. Check the "
                "rule, or tune other parameters that keep it by design, such as a width per head"
            )


def checked_stream() -> np.random.Generator:
    return np.random.default_rng(0)


def as_test(valid: Any) -> Test | None:
    if not (valid is None or callable(valid) or isinstance(valid, str)):
        raise TypeError(f"valid must be a function of the params, or text, not {valid!r:.60}")
    return compiled(valid) if isinstance(valid, str) else valid and partial(_decided, valid)


def _decided(test: Test, params: dict[str, Any]) -> bool:
    if (verdict := test(params)) is None:
        raise TypeError("valid returned None instead of True or False; is a `return` missing?")
    return bool(verdict)


@lru_cache(maxsize=32)
def compiled(text: str) -> Test:
    """The text may come over the network, so it gets arithmetic on numbers and nothing else."""
    import simpleeval

    if len(text) > LONGEST_TEXT:
        raise ValueError(f"valid is above the limit of {LONGEST_TEXT} characters")
    try:
        tree = ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(f"valid must be like 'a + b <= 1', not {text!r:.200}") from None
    arithmetic = {
        ast.Add: operator.add,
        ast.Sub: operator.sub,
        ast.Mult: operator.mul,
        ast.Div: operator.truediv,
        ast.FloorDiv: operator.floordiv,
        ast.Mod: operator.mod,
        ast.Pow: lambda base, power: float(base) ** power,
    }
    tests = ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.In, ast.NotIn
    plain = *tests, ast.Is, ast.IsNot, ast.Not, ast.USub, ast.UAdd
    operators: dict[type, Any] = {kind: simpleeval.DEFAULT_OPERATORS[kind] for kind in plain}
    operators |= {kind: _on_numbers(apply) for kind, apply in arithmetic.items()}
    forms = ast.BoolOp, ast.BinOp, ast.UnaryOp, ast.Compare, ast.IfExp, ast.Call, ast.Tuple
    known = *forms, ast.List, ast.Name, ast.Constant, ast.Load, ast.boolop, *operators
    if odd := [node for node in ast.walk(tree) if not isinstance(node, known)]:
        raise ValueError(
            f"valid may have only names, constants, arithmetic, comparisons, and, or, not, min, "
            f"max and abs; {text!r:.200} has {ast.unparse(odd[0]) or 'another operator'!r:.60}"
        )

    def test(params: dict[str, Any]) -> bool:
        try:
            reader = simpleeval.EvalWithCompoundTypes(operators, dict(FUNCTIONS), params)
            return bool(reader.eval(text, previously_parsed=tree))
        except simpleeval.NameNotDefined as error:
            raise KeyError(error.name) from None
        except ArithmeticError:
            return False
        except (simpleeval.InvalidExpression, TypeError, RecursionError) as error:
            raise ValueError(f"valid fails for {params!r:.200}: {error}") from None

    return test


def _on_numbers(apply: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def checked(left: Any, right: Any) -> Any:
        if not (isinstance(left, int | float) and isinstance(right, int | float)):
            raise TypeError(f"arithmetic needs numbers, not {left!r:.60} and {right!r:.60}")
        return apply(left, right)

    return checked
