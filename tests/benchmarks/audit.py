"""How often `audit` finds the parameters of made-up tables; and the CPU that it takes on 100,000
rows of CSV, against 10,000. The target is 12 times.

python -m tests.benchmarks.audit
"""

import itertools
import random
import tempfile
import time
import warnings
from pathlib import Path

import robusttune as rt
from tests.benchmarks.markdown import print_header, print_row
from tests.readers import made_up_tables as tables

MOST_RATIO = 12
SEEDS = range(9000, 9020)
RATES = {
    "Every row another configuration": lambda chance: 10 ** chance.uniform(-5, -1),
    "A grid, run many times": lambda chance: 10.0 ** chance.randint(-5, -1),
}


def table(rows, draw_rate):
    chance, lines = random.Random(0), ["run_id,lr,depth,optimizer,seed,seconds,loss"]
    for row in range(rows):
        lr, depth = draw_rate(chance), chance.randint(1, 8)
        optimizer = chance.choice(["sgd", "adam"])
        loss = abs(lr**0.2 - 0.25) + 0.01 * (depth - 5) ** 2 + 0.1 * (optimizer == "sgd")
        loss += chance.gauss(0, 0.01)
        lines.append(f"{row},{lr},{depth},{optimizer},{row},{chance.uniform(5, 9):.2f},{loss:.5f}")
    return "\n".join(lines) + "\n"


def cpu_seconds(rows, draw_rate):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "results.csv")
        path.write_text(table(rows, draw_rate))
        start = time.process_time()
        rt.audit(path, "loss", "minimize")
        return time.process_time() - start


def print_columns():
    print_header("", "Tables", "Read right", "A parameter is lost", "A result is taken for one")
    kinds = {design.capitalize(): (tables.UNMARKED, [design]) for design in tables.DESIGNS}
    for label, kind in (kinds | {"Any, with prefixes": (tables.MARKED, tables.DESIGNS)}).items():
        made = [tables.made_up(*case) for case in itertools.product(SEEDS, *kind)]
        pairs = [(one.parameters, tables.varied_parameters(one.runs, one.score)) for one in made]
        outcomes = [(true == found, true - found, found - true) for true, found in pairs]
        counts = (sum(map(bool, column)) for column in zip(*outcomes, strict=True))
        print_row(label, *map(str, (len(made), *counts)))
    print()


def main():
    print_columns()
    print_header("", "10,000 rows", "100,000 rows", "Ratio")
    ratios = []
    for label, draw_rate in RATES.items():
        cpu_seconds(100, draw_rate)  # loads the modules
        small, large = cpu_seconds(10_000, draw_rate), cpu_seconds(100_000, draw_rate)
        ratios.append(large / small)
        print_row(label, f"{small:.1f} s", f"{large:.1f} s", f"{ratios[-1]:.1f}")
    if max(ratios) > MOST_RATIO:
        raise SystemExit(f"above the target of {MOST_RATIO}")


if __name__ == "__main__":
    main()
