"""`{lr}` and `{lr:.3f}` in a command's words, told apart from the braces of JSON and scripts."""

from __future__ import annotations

import json
import logging
import re
from collections.abc import Iterable, Mapping
from typing import Any

import robusttune as rt

# Stricter than Python's, so that YAML's {lr: 0.1} and Hydra's {lr:1} are none.
FORMAT = r"[<>^=+\-#\d,_.]*[bdeEfFgGnosxX%]|\.\d+|0\d+"
NAME = r"[A-Za-z_][\w/-]*(?:\.[\w/-]+)*"
# Not ${HOME}, %{http_code}, @{u} or {{doubled}}.
LOOKS_LIKE_ONE = re.compile(rf"(?<![$%@{{])\{{\s*({NAME})(![rsa]|:[^\s{{}}:,\"']*)?\s*\}}")
F_STRING = re.compile(r"""(?<![\w-])r?fr?("|').*?\1""")
AWK_STATEMENTS = {"print", "next", "nextfile", "exit", "getline", "break", "continue"}

logger = logging.getLogger("robusttune")


class Template:
    def __init__(self, words: list[str], names: Iterable[str]) -> None:
        self._words, self._names = words, list(names)
        self._known = list(dict.fromkeys([*self._names, "seed", "trial"]))
        self._any_name = "|".join(map(re.escape, self._known))
        self._pattern = re.compile(
            rf"(?<!\$)\{{(?P<name>{self._any_name})(?::(?P<format>{FORMAT}))?\}}"
            rf"|\{{(?P<literal>\{{(?!(?:{self._any_name})[}}:]){NAME}\}})\}}"
        )
        for word in words:
            self._refuse_slips(word)

    def is_fixed(self, word: str) -> bool:
        return not self._placeholders(word)

    def check(self, space: Mapping[str, Any]) -> None:
        """Each format must suit its parameter, and keep its values apart."""
        for word in self._words:
            for found in self._placeholders(word):
                if found["format"]:
                    _check_format(found, space.get(found["name"], rt.Int(0, 0)))
            for name in re.findall(rf"\$\{{({self._any_name})\}}", word):
                logger.warning("warning: ${%s} is left to the program; {%s} is filled", name, name)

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


def as_text(value: Any, spec: str | None = None) -> str:
    if spec and isinstance(value, str if spec.endswith("s") else int | float):
        return format(value, spec)
    return value if isinstance(value, str) else json.dumps(value)


def _belongs_to_script(found: re.Match[str]) -> bool:
    """In `python -c`, an f-string has formats and doubled braces of its own."""
    return bool(found["format"] or found["literal"]) and any(
        string.start() < found.start() < string.end() for string in F_STRING.finditer(found.string)
    )


def _check_format(found: re.Match[str], parameter: Any) -> None:
    values = getattr(parameter, "choices", None) or (parameter.low, parameter.high)
    try:
        texts = [as_text(value, found["format"]) for value in values]
    except ValueError as error:
        raise ValueError(f"the command has {found[0]}, which does not suit it: {error}") from None
    for value, text in zip(values, texts, strict=True):
        if type(value) is float and value and not re.search("[1-9]", text):
            logger.warning("warning: %s turns %g into %s; try the format g", found[0], value, text)
