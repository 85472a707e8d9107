defaults:
  - override hydra/sweeper: optuna
  - override hydra/sweeper/sampler: random  # its only option is a seed, which ours has too
  - _self_

lr: 0.01
depth: 3

hydra:
  sweeper:
    sampler:
      _target_: robusttune_optuna.RobustLipschitzSampler
    direction: minimize
    n_trials: 60
    n_jobs: 2
    storage: sqlite:///hydra.db  # optional: for `robusttune audit hydra.db`
    study_name: hydra_${now:%Y-%m-%d_%H-%M-%S}  # Hydra would go on with a study whose name is taken
    params:
      lr: tag(log, interval(1e-5, 1e-1))
      depth: range(1, 9)
