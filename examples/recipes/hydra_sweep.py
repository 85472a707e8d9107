"""Hydra's Optuna sweeper, with our sampler.

    python hydra_sweep.py --multirun

The pick is in the sweep's optimization_results.yaml.

Needs `pip install "hydra-optuna-sweeper>=1.4.0rc3"`. Earlier ones require Optuna 2.
"""

import hydra
from train import loss


@hydra.main(
    config_path=".",
    config_name="hydra_sweep",
    execution_whitelist="robusttune_optuna.RobustLipschitzSampler",
)
def train(config):
    return loss(config.lr, config.depth)


if __name__ == "__main__":
    train()
