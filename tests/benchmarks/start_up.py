"""The CPU that starting takes, against `import optuna`.

python -m tests.benchmarks.start_up
"""

import resource
import subprocess
import sys

import numpy as np

from tests.benchmarks.markdown import mean_and_error, print_header, print_row

FIRST_TRIAL = "import robusttune as rt; rt.Tuner({'x': rt.Float(0, 1)}, 'minimize').ask()"
STARTS = {
    "`import optuna`": ["-c", "import optuna"],
    "`import robusttune`": ["-c", "import robusttune"],
    "`robusttune --help`": ["-m", "robusttune", "--help"],
    "Up to a study's first trial": ["-c", FIRST_TRIAL],
}


def cpu_seconds(arguments):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main():
    rounds = np.array([[cpu_seconds(words) for words in STARTS.values()] for _ in range(11)])[1:]
    print_header("", "Seconds", "Against Optuna")
    for label, seconds in zip(STARTS, rounds.T, strict=True):
        print_row(label, mean_and_error(seconds, 2), f"{seconds.mean() / rounds[:, 0].mean():.2f}")


if __name__ == "__main__":
    main()
