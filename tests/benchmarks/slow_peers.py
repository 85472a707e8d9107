"""Peers that are installed for the benchmark only. Their results are kept in `kept.csv`."""

import logging
import tempfile
import warnings
from pathlib import Path

import numpy as np

import robusttune as rt
from robusttune.engine.surrogate.kernel import Embedding
from robusttune.space import Space
from tests.benchmarks.threats import WORKERS

OPENING, BATCH, CANDIDATES = 30, 20, 1000


def smac_player(space, evaluate, trials, seed):
    """SMAC3's hyperparameter facade, told that scores are noisy, so it retests its incumbent."""
    import ConfigSpace
    from smac import HyperparameterOptimizationFacade, Scenario

    configurations = ConfigSpace.ConfigurationSpace(
        {
            name: list(kind.choices) if isinstance(kind, rt.Categorical) else (kind.low, kind.high)
            for name, kind in space.items()
        },
        seed=seed,
    )
    turn = iter(range(trials))

    def plain(config):
        return {name: np.asarray(config[name]).item() for name in space}

    def loss(config, seed=0):
        return -evaluate(plain(config), next(turn) % WORKERS)

    with tempfile.TemporaryDirectory() as folder:
        scenario = Scenario(
            configurations, n_trials=trials, seed=seed, output_directory=Path(folder)
        )
        return plain(
            HyperparameterOptimizationFacade(scenario, loss, logging_level=logging.ERROR).optimize()
        )


def relevance_pursuit_player(space, evaluate, trials, seed):
    """BoTorch's outlier-robust GP with an upper confidence bound, refitted every 20 trials.

    The pick is the evaluated configuration with the best posterior mean.
    """
    import torch
    from botorch.fit import fit_gpytorch_mll
    from botorch.models.robust_relevance_pursuit_model import RobustRelevancePursuitSingleTaskGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    warnings.simplefilter("ignore")
    torch.manual_seed(seed)
    box, rng = Space(space), np.random.default_rng(seed)
    embed = Embedding(box)
    points, scores = [], []

    def run(point):
        points.append(point)
        scores.append(evaluate(box.params_of(box.codes_at(point.tolist())), len(scores) % WORKERS))

    def features(rows):
        return torch.tensor(embed(np.array(rows)) + 0.5 * ~box.unordered[embed.axis_of])

    def fit():
        model = RobustRelevancePursuitSingleTaskGP(
            features(points), torch.tensor(scores)[:, None].double()
        )
        fit_gpytorch_mll(
            ExactMarginalLogLikelihood(model.likelihood, model),
            fractions_of_outliers=[0, 0.1, 0.2],
            optimizer_kwargs={"options": {"maxiter": 25}},
        )
        return model

    for point in box.snap(rng.random((OPENING, box.dimension))):
        run(point)
    while len(scores) < trials:
        candidates = np.unique(box.snap(rng.random((CANDIDATES, box.dimension))), axis=0)
        posterior = fit().posterior(features(candidates))
        mean, covariance = (
            posterior.mean[:, 0].detach().numpy(),
            posterior.covariance_matrix.detach().numpy(),
        )
        for _ in range(min(BATCH, trials - len(scores))):
            best = int((mean + 2 * np.sqrt(np.maximum(covariance.diagonal(), 0))).argmax())
            run(candidates[best])
            # As if it had been observed, so that the batch spreads out.
            covariance = covariance - np.outer(covariance[best], covariance[best]) / (
                1.01 * covariance[best, best] + 1e-12
            )
    best = int(fit().posterior(features(points)).mean.argmax())
    return box.params_of(box.codes_at(points[best].tolist()))
