"""The bodies of requests and answers."""

from __future__ import annotations

from typing import Annotated, Any, Literal
from urllib.parse import unquote

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from robusttune.measures import MAX_OBJECTIVES
from robusttune.results import LONGEST_ERROR, Caveat
from robusttune.service import limits
from robusttune.service.limits import MOST_SOURCES

# See `keep_segments_whole`. Early pydantic 2 refuses a validator with optional arguments.
StudyName = Annotated[str, AfterValidator(lambda segment: unquote(segment))]


def _shallow(data: dict[str, Any]) -> dict[str, Any]:
    level: list[Any] = [data]
    for _ in range(limits.DEEPEST_VALUE):
        level = [
            item for value in level if isinstance(value, list | dict)
            for item in (value.values() if isinstance(value, dict) else value)
        ]  # fmt: skip
    if level:
        raise ValueError(f"values are nested above the limit of {limits.DEEPEST_VALUE} levels")
    return data


def _within_limits(space: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    if len(space) > limits.MOST_PARAMETERS:
        raise ValueError(f"above the limit of {limits.MOST_PARAMETERS} parameters")
    counts = [
        len(choices)
        for fields in space.values()
        if isinstance(choices := fields.get("choices"), list)
    ]
    if max(counts, default=0) > limits.MOST_CHOICES or sum(counts) > limits.MOST_CHOICES_IN_ALL:
        raise ValueError(
            f"above the limit of {limits.MOST_CHOICES} choices for one parameter, or "
            f"{limits.MOST_CHOICES_IN_ALL} in all"
        )
    conditions = [when for fields in space.values() if isinstance(when := fields.get("when"), dict)]
    if (
        sum(len(v) for when in conditions for v in when.values() if isinstance(v, list))
        > limits.MOST_CHOICES_IN_ALL
    ):
        raise ValueError(
            f"above the limit of {limits.MOST_CHOICES_IN_ALL} values in all conditions"
        )
    return _shallow(space)


def _fits_a_url(name: str) -> str:
    if name in (".", "..") or not name.isprintable():
        raise ValueError("a study's name must be printable, and not . or ..")
    return name


Name = Annotated[str, Field(min_length=1, max_length=limits.LONGEST_NAME)]
Step = Annotated[int, Field(ge=0, le=10**18)] | Annotated[float, Field(ge=0, le=1e18)]
Way = Literal["maximize", "minimize"]
Score = float | dict[Name, float | None] | None
Ends = Annotated[list[float | None], Field(min_length=2, max_length=2)]
Interval = Annotated[list[float], Field(min_length=2, max_length=2)]
Params = Annotated[dict[str, Any], AfterValidator(_shallow)]
Key = Annotated[
    Name | None, Field(description="Repeating a request with the same key has no further effect.")
]
WorkerName = Annotated[
    Name | None, Field(description="Ignored with a worker's token, which fixes the name.")
]

EXAMPLE_SPACE = {
    "lr": {"type": "float", "low": 1e-5, "high": 0.1, "log": True},
    "optimizer": {"type": "categorical", "choices": ["sgd", "adam"]},
}


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


Finite = Annotated[float, Field(allow_inf_nan=False)]


class Source(Body):
    """What a client has made of an earlier study, as docs/storage.md describes."""

    name: Annotated[str, Field(max_length=2 * limits.LONGEST_NAME)]
    measure: Name
    objective: Annotated[int, Field(ge=0, lt=MAX_OBJECTIVES)] | None
    sign: Annotated[float, Field(ge=-1, le=1)]
    params: Annotated[
        list[Annotated[dict[str, Finite | str], Field(min_length=1)]],
        Field(min_length=1, max_length=limits.MOST_SOURCE_ROWS),
    ]
    rewards: list[Annotated[float, Field(ge=-1e3, le=1e3)]]
    variances: list[Annotated[float, Field(ge=0, le=1e3)]]

    @model_validator(mode="after")
    def _is_a_table(self) -> Source:
        if not len(self.params) == len(self.rewards) == len(self.variances):
            raise ValueError("params, rewards and variances must have one length")
        if len({name for row in self.params for name in row}) > limits.MOST_PARAMETERS:
            raise ValueError(f"above the limit of {limits.MOST_PARAMETERS} parameters")
        return self


class NewStudy(Body):
    name: Annotated[Name, AfterValidator(_fits_a_url)] = "study"
    space: Annotated[
        dict[Name, dict[str, Any]], AfterValidator(_within_limits), Field(examples=[EXAMPLE_SPACE])
    ]
    direction: Annotated[Way | dict[Name, Way], Field(description="One, or one for each name.")]
    n_trials: Annotated[int, Field(ge=1, le=10**12)] | None = None
    seed: Annotated[int, Field(ge=-(2**64), le=2**64)] | None = None
    algorithm: Literal["auto", "rmel", "bob", "zooming", "exp3p", "corral"] = "auto"
    guided: bool | None = None
    corruption_budget: float | None = None
    retests: bool = True
    steps: Annotated[int, Field(ge=1, le=10**18)] | None = None
    total_steps: Annotated[int, Field(ge=1, le=10**18)] | None = None
    total_cost: Annotated[
        Annotated[float, Field(gt=0, allow_inf_nan=False)] | None,
        Field(description="A budget in seconds, or in the unit of the costs that are told."),
    ] = None
    warmup: Annotated[
        int, Field(ge=0, le=10**18, description="Up to this step, no stop, and null is no failure.")
    ] = 0
    run_score: Annotated[
        Literal["last", "best"], Field(description="Which of a run's reports is its score.")
    ] = "last"
    limits: Annotated[
        dict[Name, Ends] | None, Field(description="[low, high] by measure; null is an open end.")
    ] = None
    adapt: Annotated[
        bool | Params,
        Field(description="Go on in this space. An object gives the values of untuned parameters."),
    ] = False
    baseline: Annotated[
        Params | None,
        Field(description="Your current settings. They are run first, and answers give a gain."),
    ] = None
    deterministic: Annotated[
        bool, Field(description="A score that repeats is the truth, not a fixed seed's luck.")
    ] = False
    learn_from: Annotated[
        list[Name | Source],
        Field(
            max_length=MOST_SOURCES,
            description="Earlier studies on this server, by name. They guide the search.",
        ),
    ] = []
    prior: Annotated[Params | None, Field(description="A guess at some or all parameters.")] = None
    valid: Annotated[
        str | None, Field(description="A rule such as `a + b <= 1`. Nothing that breaks it is run.")
    ] = None


class Ask(Body):
    worker: WorkerName = None
    params: Annotated[
        Params | None, Field(description="Fixed values. Not with a worker's token.")
    ] = None
    key: Key = None
    retests_left: Annotated[
        Annotated[int, Field(ge=1, le=10**12)] | None,
        Field(description="Ask for a retest that confirms the answer: the first of so many."),
    ] = None


Cost = Annotated[Annotated[Finite, Field(ge=0)] | None, Field(description="What the run cost.")]
Stderr = Annotated[
    Annotated[Finite, Field(ge=0)] | None, Field(description="The standard error of the score.")
]


class Tell(Body):
    cost: Cost = None
    stderr: Stderr = None
    score: Annotated[Score, Field(description="Or measures by name. null is a failed trial.")]
    worker: WorkerName = None


class Report(Body):
    step: Step
    score: Annotated[
        Score, Field(description="Or measures by name. After the warm-up, null fails the trial.")
    ]
    worker: WorkerName = None


class Fail(Body):
    cost: Cost = None
    error: Annotated[str, Field(max_length=LONGEST_ERROR)] | None = None
    worker: WorkerName = None


class Add(Body):
    params: Params
    score: Annotated[Score, Field(description="null is a failed trial.")] = None
    worker: Name | None = None
    key: Key = None
    reports: Annotated[
        list[Annotated[list[int | Score], Field(min_length=2, max_length=2)]],
        Field(description="Pairs of a step and a score, or measures by name."),
    ] = []
    stopped: bool = False
    cost: Cost = None
    stderr: Stderr = None


class NewToken(Body):
    worker: Name


class Revoke(Body):
    worker: Name
    retract: Annotated[bool, Field(description="Also retract all it reported, in every study.")] = (
        False
    )


class StudyInfo(BaseModel):
    name: str
    direction: str | dict[str, str]
    limits: dict[str, Ends]
    edition: Annotated[int, Field(description="How often the space has changed.")]
    space: dict[str, dict[str, Any]]
    n_trials: int | None
    n_finished: int
    lease: float
    steps: int | None
    total_steps: int | None
    steps_spent: float
    total_cost: float | None
    cost_spent: float
    usual_cost: Annotated[float, Field(description="What the next run is expected to cost.")]
    usual_seconds: Annotated[float, Field(description="How long it is expected to take.")]
    warmup: int
    run_score: str


class Verdict(BaseModel):
    go_on: Annotated[bool, Field(description="False: the trial is stopped, complete or failed.")]
    warning: Annotated[
        str | None, Field(description="Only while the reports run against the direction.")
    ] = None


class Recommendation(BaseModel):
    params: dict[str, Any]
    score: float
    interval: Annotated[
        Interval, Field(description="90%, for the mean score. ±1.8e308 if unknown.")
    ]
    n_scores: int
    confirmed: bool
    trial_ids: list[int]
    warnings: list[str]
    scores: dict[str, float]
    intervals: dict[str, list[float]]
    advice: str
    caveats: list[Caveat]
    gain: Annotated[
        float | None,
        Field(description="Over the baseline, positive if better. null while that has no score."),
    ]
    gain_interval: Annotated[
        Interval | None, Field(description="90%, for the gain. ±1.8e308 if unknown.")
    ]
    remaining_gain: Annotated[
        float | None, Field(description="Expected from as many trials again. null if unknown.")
    ]


class IssuedToken(BaseModel):
    worker: str
    token: str


class Revoked(BaseModel):
    had_token: bool
    retracted: int


class Problem(BaseModel):
    detail: str
