"""Tunes a question-answering pipeline on sampled questions, within a budget in tokens.

The language model is simulated, so this runs offline. Replace `answers_right` with your own call.
"""

import math
import random

import optuna

import robusttune as rt

SPACE = {
    "prompt": rt.Categorical(["plain", "step by step", "cite sources"]),
    "passages": rt.Int(1, 20, log=True),
    "examples": rt.Int(0, 8),
    "temperature": rt.Float(0, 1),
}
SAMPLE, TOKENS = 50, 3e6
DIFFICULTIES = [random.Random(number).gauss(0, 1.5) for number in range(2000)]  # one per question


def chance(params, difficulty):
    skill = {"plain": 0.4, "step by step": 1.0, "cite sources": 0.7}[params["prompt"]]
    skill += 0.2 * math.sqrt(params["examples"]) - 0.3 * math.log(params["passages"] / 5) ** 2
    return 1 / (1 + math.exp(difficulty - skill + 1.5 * (params["temperature"] - 0.2) ** 2))


def answers_right(params, question, rng):
    return rng.random() < chance(params, DIFFICULTIES[question])


def evaluate(params, seed):
    rng = random.Random(seed)  # Each trial gets other questions, so a retest is new evidence.
    questions = rng.sample(range(len(DIFFICULTIES)), SAMPLE)
    accuracy = sum(answers_right(params, question, rng) for question in questions) / SAMPLE
    return {
        "score": accuracy,
        "stderr": math.sqrt(accuracy * (1 - accuracy) / SAMPLE),
        "cost": SAMPLE * (200 + 150 * params["passages"] + 100 * params["examples"]),
    }


def true_accuracy(params):
    """Only a simulation can know this."""
    return sum(chance(params, difficulty) for difficulty in DIFFICULTIES) / len(DIFFICULTIES)


def with_robusttune(seed):
    tuner = rt.Tuner(SPACE, "maximize", total_cost=TOKENS, seed=seed)
    best = tuner.optimize(lambda trial: evaluate(trial.params, trial.seed))
    return best.params, best.score


def with_tpe(seed):
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampler, spent = optuna.samplers.TPESampler(seed=seed), 0
    study = optuna.create_study(direction="maximize", sampler=sampler)
    while spent < TOKENS:
        trial = study.ask()
        trial.suggest_categorical("prompt", SPACE["prompt"].choices)
        trial.suggest_int("passages", 1, 20, log=True)
        trial.suggest_int("examples", 0, 8)
        trial.suggest_float("temperature", 0, 1)
        result = evaluate(trial.params, f"{seed} {trial.number}")
        study.tell(trial, result["score"])
        spent += result["cost"]
    return study.best_params, study.best_value


if __name__ == "__main__":
    for tune in with_robusttune, with_tpe:
        params, claimed = tune(seed=0)
        print(f"{tune.__name__}: claims {claimed:.1%}, truly {true_accuracy(params):.1%}, {params}")
