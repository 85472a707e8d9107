"""Ask and tell around a hand-written training loop. Diverged runs are simply told as NaN."""

import numpy as np
from sklearn.datasets import load_diabetes

import robusttune as rt

x, y = load_diabetes(return_X_y=True)
x, y = x / x.std(axis=0), (y - y.mean()) / y.std()


def train(seed, lr, batch, optimizer, momentum=0.0):
    """Linear regression by minibatch gradient descent; returns the validation loss."""
    rng = np.random.default_rng(seed)
    weights, velocity = np.zeros((2, x.shape[1]))
    with np.errstate(all="ignore"):
        for _ in range(100):
            rows = rng.integers(300, size=batch)
            gradient = x[rows].T @ (x[rows] @ weights - y[rows]) / batch
            velocity = momentum * velocity + (
                np.sign(gradient) if optimizer == "sign" else gradient
            )
            weights -= lr * velocity
        return np.mean((x[300:] @ weights - y[300:]) ** 2)


space = {
    "lr": rt.Float(1e-4, 10, log=True),
    "batch": rt.Ordinal([8, 32, 128]),
    "optimizer": rt.Categorical(["sgd", "sign"]),
    "momentum": rt.Float(0, 0.99, when={"optimizer": ["sgd"]}),
}
tuner = rt.Tuner(space, direction="minimize", n_trials=80, seed=0)
for _ in range(80):
    trial = tuner.ask()
    tuner.tell(trial, train(trial.seed, **trial.params))

best = tuner.recommend()
print(f"loss {best.score:.3f} from {best.n_scores} runs of {best.params}")
