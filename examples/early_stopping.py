"""Tunes a network on the digits, an epoch at a time, and stops the poor runs early."""

from collections import Counter

from sklearn.datasets import load_digits
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

import robusttune as rt

EPOCHS = 24
x, y = load_digits(return_X_y=True)
x_train, x_valid, y_train, y_valid = train_test_split(x / 16, y, test_size=0.4, random_state=0)


def objective(trial):
    network = MLPClassifier(**trial.params, random_state=trial.seed)
    for _ in range(EPOCHS):
        network.partial_fit(x_train, y_train, classes=range(10))
        yield log_loss(y_valid, network.predict_proba(x_valid))


space = {
    "hidden_layer_sizes": rt.Int(8, 128, log=True),
    "learning_rate_init": rt.Float(1e-5, 1, log=True),
    "alpha": rt.Float(1e-6, 10, log=True),
    "batch_size": rt.Ordinal([32, 64, 128, 256]),
    "activation": rt.Categorical(["relu", "tanh", "logistic"]),
}
tuner = rt.Tuner(space, "minimize", steps=EPOCHS, total_steps=25 * EPOCHS, seed=0)
best = tuner.optimize(objective)

states = Counter(trial.state for trial in tuner.trials)
print(f"for the epochs of 25 full runs: {states['stopped']} stopped, {states['complete']} complete")
print(f"log loss {best.score:.3f} from {best.n_scores} runs of {best.params}")
