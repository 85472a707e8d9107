"""`{lr}` and `{lr:.3f}` in a command's words, told apart from the braces of JSON and scripts."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

import robusttune as rt
from robusttune.cli.formats import as_seen, as_text, examples_of, worst_rounding

# Stricter than Python's, so that YAML's {lr: 0.1} and Hydra's {lr:1} are none.
FORMAT = r"[<>^=+\-#\d,_.]*[bdeEfFgGnosxX%]|\.\d+|0\d+"
NAME = r"[A-Za-z_][\w/-]*(?:\.[\w/-]+)*"
# Not ${HOME}, %{http_code}, @{u} or {{doubled}}.
LOOKS_LIKE_ONE = re.compile(rf"(?<![$%@{{])\{{\s*({NAME})(![rsa]|:[^\s{{}}:,\"']*)?\s*\}}")
F_STRING = re.compile(r"""(?<![\w-])r?fr?("|').*?\1""")
AWK_STATEMENTS = {"print", "next", "nextfile", "exit", "getline", "break", "continue"}
IN_A_NAME = re.compile(r"[\w/.-]")  # beside a placeholder, as in runs/{lr:.1e} or lr{lr}.pt


class Template:
    def __init__(self, words: list[str], names: Iterable[str]) -> None:
        self._words, self._names = words, list(names)
        self._known = list(dict.fromkeys([*self._names, "seed", "trial"]))
        self._any_name = "|".join(map(re.escape, self._known))
        self._pattern = re.compile(
            rf"(?<!\$)\{{(?P<name>{self._any_name})(?::(?P<format>{FORMAT}))?\}}"
            rf"|\{{(?P<literal>\{{(?!(?:{self._any_name})[}}:]){NAME}\}})\}}"
        )
        self._roundings: dict[str, str] = {}  # the format in which the program gets a parameter
        for word in words:
            self._refuse_slips(word)

    def is_fixed(self, word: str) -> bool:
        return not self._placeholders(word)

    def check(self, space: Mapping[str, Any]) -> None:
        """The program must get each parameter's values as they are, or finely rounded."""
        found = [one for word in self._words for one in self._placeholders(word)]
        for one in found:
            _check_type(one, space.get(one["name"], rt.Int(0, 0)))
        for name, parameter in space.items():
            own = [one for one in found if one["name"] == name]
            if not own:
                self._refuse_variable(name)
            # A name may be rounded at will, as long as the value itself is passed too.
            for one in [one for one in own if not _is_in_a_name(one)] or own:
                if one["format"]:
                    _check_rounding(one, parameter)
                    self._roundings.setdefault(name, one["format"])

    def as_seen(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """The values that the program gets for these, by the formats that `check` has found."""
        return {
            name: as_seen(value, self._roundings[name]) if name in self._roundings else value
            for name, value in params.items()
        }

    def fill(self, trial: rt.Trial) -> list[str]:
        """A word with an inactive parameter is dropped, and so is the flag that it belongs to."""
        own = {"seed": trial.seed, "trial": trial.id}
        values = {name: own[name] for name in own.keys() - self._names} | trial.params

        def text(found: re.Match[str]) -> str:
            if _belongs_to_script(found):
                return found[0]
            return found["literal"] or as_text(values[found["name"]], found["format"])

        arguments: list[str] = []
        previous = ""
        for word in self._words:
            if all(found["name"] in values for found in self._placeholders(word)):
                arguments.append(self._pattern.sub(text, word))
            elif self._pattern.fullmatch(word) and re.fullmatch(r"--?\w[\w.-]*", previous):
                arguments.pop()
            previous = word
        return arguments

    def _placeholders(self, word: str) -> list[re.Match[str]]:
        found = self._pattern.finditer(word)
        return [one for one in found if one["name"] and not _belongs_to_script(one)]

    def _refuse_variable(self, name: str) -> None:
        """`${lr}` is left to the program, which can know its value only from the environment."""
        command = " ".join(self._words)
        if f"${{{name}}}" in command and "ROBUSTTUNE_PARAM" not in command:
            raise ValueError(
                f"the command has ${{{name}}}, which is left to the program; write {{{name}}} for "
                "the parameter's value"
            )

    def _refuse_slips(self, word: str) -> None:
        rest = self._pattern.sub("0", F_STRING.sub("", word))
        for found in LOOKS_LIKE_ONE.finditer(rest):
            name, after = found[1], found[2] or ""
            is_entry = after.startswith(":") and not re.match(r":(\.|\d*\.?\d+[defg%]$)", after)
            if name in AWK_STATEMENTS or is_entry:
                continue
            if name in self._known:
                raise ValueError(
                    f"the command has {found[0]}; write {{{name}}}, or a format: {{{name}:.3g}}"
                )
            raise ValueError(
                f"the command has {found[0]}, which is none of {', '.join(self._known)}; "
                f"if the program is to get those braces, write {{{{{name}}}}}"
            )
        half = re.search(rf"\{{({self._any_name})\b|\b({self._any_name})\}}", rest)
        if half and ("{" in rest) != ("}" in rest):
            raise ValueError(f"the command has {half[0]}, which lacks a brace")


def _belongs_to_script(found: re.Match[str]) -> bool:
    """In `python -c`, an f-string has formats and doubled braces of its own."""
    return bool(found["format"] or found["literal"]) and any(
        string.start() < found.start() < string.end() for string in F_STRING.finditer(found.string)
    )


def _is_in_a_name(found: re.Match[str]) -> bool:
    before, after = found.string[: found.start()][-1:], found.string[found.end() :][:1]
    return bool(IN_A_NAME.search(before + after))


def _check_type(found: re.Match[str], parameter: Any) -> None:
    try:
        for value in examples_of(parameter):
            as_text(value, found["format"])
    except ValueError as error:
        raise ValueError(f"the command has {found[0]}, which does not suit it: {error}") from None


def _check_rounding(found: re.Match[str], parameter: Any) -> None:
    if worst := worst_rounding(parameter, found["format"]):
        raise ValueError(
            f"the command has {found[0]}, which turns {worst[0]!r} into {worst[1]!r}, so the "
            f"program would not run what the study records; write {{{found['name']}}}, or give "
            "the parameter a step or choices that the format keeps"
        )
