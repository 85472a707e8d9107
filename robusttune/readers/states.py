"""How each run of a table ended.

Tools have few words for success and any number for trouble. So a run counts only if its state is
the word for success, and the other words here merely tell a failure from an interruption.
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable

from robusttune.readers.numerals import is_missing
from robusttune.readers.table import Table, key_of
from robusttune.readers.vocabulary import split_words

FINISHED = split_words("completed done finished ok passed succeeded success successful")
ALSO_CHOICES = split_words("complete pass")  # a parameter may have these values too
VERDICTS = split_words("discard keep")  # on a run that did finish
FAILED = split_words("""
    crash crashed diverged error errored fail failed failure infeasible invalid killed oom
    timeout""")
UNFINISHED = split_words("""
    abandoned aborted canceled cancelled candidate early_stopped expired interrupted new paused
    pending preempted pruned queued retracted running scheduled staged stale stopped waiting""")
TRUE, FALSE = split_words("true yes y 1"), split_words("false no n 0")
NOT_COUNTED = "not counted"  # the state of a run whose word is unknown
USUAL = 0.75  # the share of runs from which a word of unknown meaning is the one for success
MOST_STATES = 1000  # different cells; a column with more is not looked at

STATE = re.compile(r"((trial|run|job)_?)?(state|status)")
MAYBE_A_STATE = re.compile(r".*(state|status|outcome|result)")
EXIT_CODE = re.compile(r"(exit|return)_?code|exit_status")
ERROR = re.compile(
    r"(user_attrs_|system_attrs_)?(error|exception|traceback|fail(ure)?_reason)(_message|_msg)?"
)
RATE = re.compile(r"[\d_.,%e]+$|inf$")  # an error may be a measure
NOTES = re.compile(r"notes?|comments?|remarks?")


class States:
    """`by_row` is empty for a finished run, and otherwise "failed" or why it is unfinished.

    Several of the `candidates` may be state `columns`, as Slurm's State and ExitCode are. The
    caller's `finished` words mean success besides the usual ones.
    """

    def __init__(
        self, table: Table, candidates: Iterable[str], score: str, finished: Collection[str]
    ) -> None:
        self._table, self._given = table, set(map(_word_of, finished))
        self._is_scored = [not is_missing(cell) for cell in table.columns[score]]
        self.by_row = [""] * len(table.lines)
        self.columns: list[str] = []
        self.warnings: list[str] = []
        unseen = set(self._given)
        # A column that is named a state comes first, since it has the most to say.
        for column in sorted(candidates, key=lambda name: not STATE.fullmatch(key_of(name))):
            distinct = set(table.columns[column])
            if len(distinct) > MOST_STATES and not ERROR.fullmatch(key_of(column)):
                continue
            words = {cell: _word_of(cell) for cell in distinct}
            cells = [words[cell] for cell in table.columns[column]]
            if (successes := self._successes(column, cells)) is not None:
                self._add(column, cells, successes)
                unseen -= set(cells)
        if unseen:
            raise ValueError(f"{table.source}: no run has the state {min(unseen)!r} of --finished")

    def _successes(self, column: str, cells: list[str]) -> set[str] | None:
        """The words of finished runs, or None if the column says nothing about that."""
        key, words = key_of(column), set(cells)
        flag, said = re.sub(r"^(is|has)_", "", key), FINISHED | self._given
        if STATE.fullmatch(key):
            found = words & (said | ALSO_CHOICES | VERDICTS)
            return found | {""} if found else self._usual_word(column, cells)
        if EXIT_CODE.fullmatch(key):
            found = words & {"0", "0:0", "", *said}
        elif words <= TRUE | FALSE | {""} and flag in FINISHED | FAILED | {"complete"}:
            found = words - TRUE if flag in FAILED else words & TRUE
        elif ERROR.fullmatch(key) and not any(map(RATE.match, words - FALSE)):
            found = words & {"", *said, *FALSE}
        elif NOTES.fullmatch(key):  # any other remark may be on a finished run
            return words - FAILED if words & FAILED else None
        elif MAYBE_A_STATE.fullmatch(key):
            found = words & (said | ALSO_CHOICES)
        else:
            known = {word for word in words if word in said or _state_of(word) == "failed"}
            is_state = 2 * sum(map(known.__contains__, cells)) > len(cells) - cells.count("")
            found = words & said if is_state else set()
        is_flag = words & TRUE and flag not in FAILED
        return (found if is_flag else found | {""}) if found else None

    def _usual_word(self, column: str, cells: list[str]) -> set[str] | None:
        """No word is known to mean success, as in another language or in Slurm's short codes."""
        unknown = {word for word in set(cells) if _state_of(word) == NOT_COUNTED}
        rows = zip(cells, self._is_scored, strict=True)
        counts = Counter(word for word, is_scored in rows if is_scored and word in unknown)
        word, most = max(counts.items(), key=lambda item: item[1], default=("", 0))
        is_usual = most >= USUAL * counts.total()
        if unknown == set(cells):  # then it may be a parameter, such as the size of a state
            is_size = key_of(column) == "state" and (not is_usual or word.isdigit())
            if is_size or (not is_usual and len(set(counts.values())) == 1):
                return None
        if not is_usual:
            raise ValueError(
                f"{self._table.source}: column {column!r} has {', '.join(map(repr, counts)):.200}, "
                "and nothing shows which runs finished; name their states with --finished, or "
                "count all runs with --ignore"
            )
        return {word, ""}

    def _add(self, column: str, cells: list[str], successes: set[str]) -> None:
        self.columns.append(column)
        is_error = ERROR.fullmatch(key_of(column)) or re.sub(r".*_", "", key_of(column)) in FAILED
        states = {word: "failed" if is_error else _state_of(word) for word in set(cells)}
        unknown: Counter[str] = Counter()
        for row, word in enumerate(cells):
            if word in successes or self.by_row[row]:
                continue
            self.by_row[row] = states[word]
            if states[word] == NOT_COUNTED and self._is_scored[row]:
                unknown[self._table.columns[column][row]] += 1
            elif states[word] == NOT_COUNTED and word != "not_counted":  # as `export` writes it
                self.by_row[row] = "failed"
        if unknown:
            self.warnings.append(
                f"Not counted: {unknown.total()} of the scores, whose {column} is "
                f"{' or '.join(map(repr, unknown)):.200}. If those runs did finish, name that "
                "state with --finished."
            )


def _word_of(cell: str) -> str:
    """`TrialState.FAIL` is fail, `✅ Done.` is done, and the 1.0 that pandas makes of 1 is 1."""
    word = key_of(unicodedata.normalize("NFKC", cell[:100]))
    word = re.sub(r"^\w*(state|status)\.|\.0$|^[\W_]+(?=[a-z])|(?<=[a-z])[.!]$", "", word)
    return "" if is_missing(cell) or word == "none" else word.replace("-", "_")


def _state_of(word: str) -> str:
    """Of a run that did not finish. `NODE_FAIL` failed, and `CANCELLED by 7` was cancelled."""
    parts = [word, *re.findall("[a-z]+", word)]
    if FAILED.intersection(parts):
        return "failed"
    return next((part for part in parts if part in UNFINISHED), NOT_COUNTED)
