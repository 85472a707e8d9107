"""Prints results as the tables of the docs."""

import numpy as np


def mean_and_error(values, digits=1):
    return f"{np.mean(values):.{digits}f} ± {np.std(values) / np.sqrt(len(values)):.{digits}f}"


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*cells):
    print_row(*cells)
    print("|---" + "|--:" * (len(cells) - 1) + "|")
