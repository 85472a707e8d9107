"""Parameters' values by name, as `--fixed`, `--baseline` and `--prior` give them."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from robusttune.cli.formats import as_text

BEFORE_A_NAME = re.compile(r"[,\s]+(?=[\w./-]+=)")


def fixed_of(words: list[str] | None, space: Mapping[str, Any]) -> dict[str, Any]:
    fixed: dict[str, Any] = {}
    for word in words or ():
        name, sign, text = word.partition("=")
        if not sign:
            raise ValueError(f"--fixed must be like dropout=0.1, not {word!r}")
        fixed[name] = _value_of(text, space.get(name))
    return fixed


def settings_of(
    flag: str, words: list[str] | None, space: Mapping[str, Any], encoding: str | None
) -> dict[str, Any] | None:
    """Each word is a file of settings, or pairs. A later one overrides an earlier one."""
    if not words:
        return None
    constants = {name: own[0] for name in space if len(own := _choices(space[name])) == 1}
    given: dict[str, Any] = {}
    for word in words:
        name, sign, text = word.partition("=")
        if name not in space and Path(word).is_file():
            given |= _read_settings(Path(word), space, encoding)
        elif sign:
            is_one = text in _choices(space.get(name))
            given |= fixed_of([word] if is_one else BEFORE_A_NAME.split(word.strip()), space)
        else:
            raise ValueError(f"{flag} must be like lr=0.001, or a file; {word!r} is neither")
    return constants | given


def _choices(parameter: Any) -> tuple[Any, ...]:
    return getattr(parameter, "choices", ())


def _value_of(text: str, parameter: Any) -> Any:
    """The choice that a program would get as this text; else JSON, or else the text."""
    for choice in _choices(parameter):
        if text in (as_text(choice), str(choice)):
            return choice
    value: Any = {"True": True, "False": False, "None": None}.get(text, text)
    for read in float, json.loads:  # JSON lacks .1, and keeps 1 whole
        with suppress(ValueError):
            value = read(text)
    return value


def _read_settings(path: Path, space: Mapping[str, Any], encoding: str | None) -> dict[str, Any]:
    """A program's settings hold more than what is tuned, so other keys are passed over."""
    from robusttune.readers.space_file import parse
    from robusttune.readers.text_file import read_text
    from robusttune.storage.definitions import decode_value

    text = read_text(path, encoding)
    try:
        data = decode_value(parse(path, text))
        answer = data.get("params") if isinstance(data, dict) else None  # of `best --json`
        found = dict(_named(data, space)) or dict(_named(answer, space))
    except (ValueError, TypeError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None
    if not found:
        raise ValueError(f"{path} has a value for none of {', '.join(space):.200}")
    return found


def _named(data: Any, space: Mapping[str, Any], outer: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in data.items() if isinstance(data, dict) else ():
        if (name := f"{outer}{key}") in space:
            yield name, value
        else:
            yield from _named(value, space, f"{name}.")
