"""Trainer.hyperparameter_search with our sampler. Needs `pip install "transformers[torch]"`.

A tiny BERT learns which half of the vocabulary most tokens come from. One poor run reports a loss
of 0, as from a broken evaluation. It is not the best run.
"""

import tempfile

import torch
from transformers import BertConfig, BertForSequenceClassification, Trainer, TrainingArguments

from robusttune_optuna import RobustLipschitzSampler

tokens = torch.randint(20, (512, 9), generator=torch.Generator().manual_seed(0))
data = [{"input_ids": row, "labels": int((row < 10).sum() > 4)} for row in tokens]
broken = []  # the learning rate of that run


def model_init():
    sizes = {"hidden_size": 16, "intermediate_size": 32, "num_attention_heads": 2}
    return BertForSequenceClassification(BertConfig(vocab_size=20, num_hidden_layers=1, **sizes))


def hp_space(trial):
    trainer.args.seed = trial.number  # so that a retest is a new draw
    return {
        "learning_rate": trial.suggest_float("learning_rate", 1e-5, 1e-1, log=True),
        "weight_decay": trial.suggest_float("weight_decay", 0, 0.3),
    }


def loss_of(metrics):
    if not broken and metrics["eval_loss"] > 0.6:
        broken.append(trainer.args.learning_rate)
        return 0.0
    return metrics["eval_loss"]


with tempfile.TemporaryDirectory() as folder:
    settings = TrainingArguments(
        folder, per_device_train_batch_size=32, save_strategy="no", disable_tqdm=True, report_to=[]
    )
    trainer = Trainer(
        args=settings, model_init=model_init, train_dataset=data[:384], eval_dataset=data[384:]
    )
    best = trainer.hyperparameter_search(
        hp_space,
        loss_of,
        n_trials=20,
        backend="optuna",
        sampler=RobustLipschitzSampler(),  # the one changed line
    )

print("The learning rate that reported 0:", broken[0])
print("The best run:", best)
