"""What to run next, where runs may be stopped: an earlier configuration again, or a new one."""

from __future__ import annotations

import numpy as np

from robusttune.common.arrays import Array
from robusttune.common.blas import single_threaded
from robusttune.common.randomness import generator
from robusttune.engine.search.candidates import LEADERS, candidates
from robusttune.engine.search.opening import Opening
from robusttune.engine.search.replay import Proposal
from robusttune.engine.stopping.outlook import Outlook
from robusttune.engine.stopping.repeats import Repeats
from robusttune.engine.stopping.stopper import Stopper
from robusttune.settings import Settings
from robusttune.storage.history import History

SPREAD_EVENLY = 20  # configurations, before the forecast chooses
SCOUTS = 10  # points anywhere, of which the best is run
MOST_LOCAL = 0.7  # the share of new configurations that lie near the leaders
ROUGH, SMOOTH = 0.4, 0.75  # between these values of `predictability`, that share rises from 0
LOCAL_REACH = 0.7  # of the candidates around the leaders
SCOUT_HOPE, LOCAL_HOPE = 1.0, 3.0  # standard deviations that an untried point is given credit for


class StoppingSearch:
    def __init__(self, settings: Settings, history: History, stopper: Stopper) -> None:
        self._settings, self._history, self._stopper = settings, history, stopper
        self._opening = Opening(settings.space, history, settings.seed)

    def propose(self, number: int, worker: str | None) -> Proposal | None:
        """None if the usual search is to choose: no curve is known yet, or nothing is untried."""
        if not (outlook := self._stopper.outlook()):
            return None
        with single_threaded():
            repeats = Repeats(self._settings, self._history, self._stopper, outlook, worker)
            proposal = repeats.due() or self._new(number, outlook) or repeats.unavoidable()
            outlook.prepare()
            return proposal

    def _new(self, number: int, outlook: Outlook) -> Proposal | None:
        space, rng = self._settings.space, generator(self._settings.seed, number, b"stopping")
        proposal = None
        if len(self._history.codes) >= SPREAD_EVENLY:
            local_share = MOST_LOCAL * np.interp(predictability(outlook), [ROUGH, SMOOTH], [0, 1])
            if rng.random() >= local_share:
                scouts = space.snap(rng.random((SCOUTS, space.dimension)))
                proposal = self._best_of(scouts, outlook.untried(scouts).hope(SCOUT_HOPE))
            else:
                proposal = self._local(outlook, rng)
        if not proposal and (codes := self._opening.untried(number)):
            return Proposal(codes)
        return proposal

    def _local(self, outlook: Outlook, rng: np.random.Generator) -> Proposal | None:
        known = outlook.table.points
        leaders = known[np.argsort(-outlook.untried(known).reward, kind="stable")[:LEADERS]]
        points = candidates(
            self._settings.space, outlook.kernel.log_ratios, leaders, LOCAL_REACH, rng
        )
        proposal = self._best_of(points, outlook.untried(points).hope(LOCAL_HOPE))
        return proposal and proposal._replace(role="local")

    def _best_of(self, points: Array, hopes: Array) -> Proposal | None:
        for row in np.argsort(-hopes, kind="stable"):
            codes = self._settings.space.codes_at(points[row].tolist())
            if codes not in self._history.configs:
                return Proposal(codes)
        return None


def predictability(outlook: Outlook) -> float:
    """How well the other runs predict each of the better ones. Runs that were placed near others
    are left out, since they would make any objective look smooth."""
    surface, repeated = outlook.surface, outlook.runs.repeated
    apart = np.array([r.role != "local" and r.config not in repeated for r in outlook.table.runs])
    apart &= surface.heights > surface.heights.min()
    predicted, heights = surface.from_others[apart], surface.heights[apart]
    if len(heights) <= 3 or not (np.ptp(predicted) and np.ptp(heights)):
        return 0.0
    return float(np.corrcoef(predicted, heights)[0, 1])
