"""Which scores the model holds once the history is long, so that its cost stops growing."""

from __future__ import annotations

import numpy as np

from robusttune.arrays import Indices
from robusttune.model.model import Model
from robusttune.model.scores import ScoreLog, later_repeats

RETESTED, RECENT, SPREAD, PROMISING = 30, 50, 50, 40  # configurations of each kind
HIGHEST_SCORES = 500  # where the promising ones are looked for


def representative_configs(log: ScoreLog, size: int) -> Indices:
    """Chosen without a look at the scores, so that lies cannot crowd in."""
    configs = np.array(log.configs[:size])
    counts = np.bincount(configs)
    present = np.flatnonzero(counts)
    if len(present) <= RETESTED + RECENT + SPREAD + PROMISING:
        return present
    lately = np.bincount(configs, np.arange(size))  # later retests count for more
    retested = np.argsort(-lately * (counts > 1), kind="stable")[:RETESTED]
    # Denser early, while the search was still broad.
    spread = present[(np.linspace(0, 1, SPREAD) ** 2 * (len(present) - 1)).astype(int)]
    return np.unique(np.concatenate([retested[counts[retested] > 1], configs[-RECENT:], spread]))


def promising_configs(log: ScoreLog, size: int, model: Model) -> Indices:
    """Among the high scores, those that the model finds most credible."""
    values = np.nan_to_num(np.array(log.values[:size]), nan=-np.inf)
    scores = log.select(np.sort(np.argsort(-values, kind="stable")[:HIGHEST_SCORES]))
    verdict, _ = model.judge(scores, passes=1)
    return scores.configs[np.argsort(-verdict.expected, kind="stable")[:PROMISING]]


def rows_of(log: ScoreLog, size: int, configs: Indices, most: int) -> Indices:
    """The scores of these configurations; beyond `most`, the oldest of the most repeated go."""
    column = np.array(log.configs[:size])
    rows = np.flatnonzero(np.isin(column, configs))
    if len(rows) <= most:
        return rows
    # Counted per worker, so that a flood from one cannot push out the others' scores.
    pairs = column[rows] * len(log.worker_names) + np.array(log.workers[:size])[rows]
    return np.sort(rows[np.argsort(later_repeats(pairs), kind="stable")[:most]])
