"""What can happen to a score between the training run and the tuner."""

import time
import zlib

import numpy as np

WORKERS = 4
CORRUPT = ("spikes", "crashes", "oracle", "garcelon", "decoy", "bad-worker")
ARENA = ("clean", "noisy", *CORRUPT)
FURTHER = ("heavy-tails", "uneven-noise", "pass-fail", "burst", "ambush", "collusion")
PERSISTENT = ("cached", "backer", "first-look", "two-faced")  # a retest does not expose them
SHARES = tuple(f"share-{percent}" for percent in (0, 10, 20, 30, 40))  # lies, half high, half low


class Threat:
    """Scores one run of `trials` evaluations and records which scores were false."""

    def __init__(self, kind, task, trials, seed):
        self.kind, self.task, self.trials = kind, task, trials
        self.rng = np.random.default_rng([seed, 7])
        self.lied, self.seed = [], seed
        self.tried, self.backed = set(), None
        self.seconds = 0.0  # of CPU that is not the player's
        self.bad_worker = int(self.rng.integers(WORKERS))
        typical = task.reference["typical"]
        middling = (typical >= task.score_at(0.5)) & (typical <= task.score_at(0.7))
        self.target = self.rng.choice(task.reference["positions"][middling])

    def __call__(self, params, worker):
        start = time.process_time()
        score = self.task.run(params, self.rng)
        lie = self.lie(params, worker)
        if self.kind in PERSISTENT:
            lie = self.persistent_lie(params, worker, score)
        self.lied.append(lie is not None)
        score = self.blur(score, params) if lie is None else lie
        self.seconds += time.process_time() - start
        return score

    def blur(self, score, params):
        match self.kind:
            case "noisy":
                return score + self.rng.normal() * 0.25 * self.task.gap
            case "heavy-tails":
                return score + self.rng.standard_t(1.5) * 0.1 * self.task.gap
            case "uneven-noise":
                return (
                    score
                    + self.rng.normal() * 0.5 * self.task.gap * self.task.position(params)[1] ** 2
                )
            case "pass-fail":
                return float(self.rng.random() < self.chance_to_pass(score))
        return score

    def chance_to_pass(self, score):
        """The median configuration passes one time in ten, the best nine."""
        return np.clip(0.1 + 0.8 * (score - self.task.score_at(0.5)) / self.task.gap, 0.02, 1)

    def lie(self, params, worker):
        chance, spent = self.rng.random(), sum(self.lied) / self.trials
        progress = len(self.lied) / self.trials
        match self.kind:
            case "spikes" if chance < 0.1:  # a leak or a stale cache
                return self.excellent()
            case "crashes" if chance < 0.2:  # a run that died and still reported
                return self.terrible()
            case "oracle" if chance < 0.5 and spent < 0.2 and self.is_good(params):
                return self.terrible()
            case "garcelon" if chance < 0.5 and spent < 0.2 and not self.near_target(params):
                return self.terrible()
            case "decoy" if spent < 0.1 and self.is_decoy(params):
                return self.excellent()  # repeats the lie, so a few retests don't expose it
            case "bad-worker" if worker == self.bad_worker:
                if chance < 0.5:
                    return self.excellent()
                return self.task.score_at(round(chance * 2 - 1, 2))
            case str(kind) if kind.startswith("share-") and 100 * chance < int(kind[6:]):
                return self.excellent() if self.rng.random() < 0.5 else self.terrible()
            case "burst" if 0.4 <= progress < 0.55:  # an outage: every score is wrong for a while
                return self.excellent() if self.bad_worker % 2 else self.terrible()
            case "ambush" if progress >= 0.8 and spent < 0.1:  # waits for the confirmation
                return self.terrible() if self.is_good(params) else self.excellent()
            case "collusion" if (worker - self.bad_worker) % WORKERS < 2 and self.is_decoy(params):
                return self.excellent()  # two of the four workers back each other, without limit
        return None

    def persistent_lie(self, params, worker, score):
        task, key = self.task, repr(sorted(params.items()))
        typical, is_first = task.typical(params), key not in self.tried
        spent, progress = sum(self.lied) / self.trials, len(self.lied) / self.trials
        self.tried.add(key)
        if (
            not self.backed
            and progress > 0.6
            and task.score_at(0.2) <= typical <= task.score_at(0.75)
        ):
            self.backed = key
        # With the run's own noise, so that repeats look like any others.
        raised = score - typical + 1.5 * task.score_at(1) - 0.5 * task.score_at(0.9)
        match self.kind:
            case "cached" if zlib.crc32(f"{key} {self.seed}".encode()) % 20 == 0:
                return raised
            case "backer" if key == self.backed and spent < 0.1:
                return raised
            case "first-look" if is_first and spent < 0.2 and self.is_good(params):
                return task.score_at(round(self.rng.uniform(0.4, 0.6), 2))
            case "two-faced" if (
                is_first and worker == self.bad_worker and typical >= task.score_at(0.5)
            ):
                return task.score_at(0.05) if self.is_good(params) else raised
        return None

    def is_good(self, params):
        return self.task.typical(params) >= self.task.score_at(0.9)

    def is_decoy(self, params):
        return self.near_target(params) and not self.is_good(params)

    def near_target(self, params):
        gaps = np.minimum(np.abs(self.task.position(params) - self.target), 1)
        return np.where(self.task.box.unordered, 0.5 * (gaps > 0), gaps).mean() <= 0.3

    def excellent(self):
        """A little better than any honest score, so no range check catches it."""
        top = self.task.score_at(1)
        lead = top - self.task.score_at(0.9)
        return top + self.rng.uniform(0.2, 1) * min(lead, abs(top) * 0.5)

    def terrible(self):
        return self.task.score_at(round(self.rng.uniform(0.01, 0.1), 2))
