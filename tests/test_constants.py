"""Every number that steers the guided path has a name, and there are few."""

import ast
from pathlib import Path

import robusttune

ROOT = Path(robusttune.__file__).parent
GUIDED_PATH = [
    path
    for package in ("model", "answer", "search")
    for path in sorted((ROOT / package).glob("*.py"))
    if path.name != "unguided.py"
]
PLAIN = {0, 0.5, 1, 2, 1j}  # none, half, all and twice; 1j pairs two columns for np.unique
MATERN = {3, 5}


def is_constant(node):
    return isinstance(node, ast.Name) and node.id.isupper() and isinstance(node.ctx, ast.Store)


def test_the_named_constants_are_few():
    trees = (ast.parse(path.read_text("utf-8")) for path in GUIDED_PATH)
    names = [node.id for tree in trees for node in ast.walk(tree) if is_constant(node)]
    assert 0 < len(names) <= 58, names


def test_no_constant_hides_inline():
    hidden = [
        f"{path.name}:{node.lineno}: {node.value}"
        for path in GUIDED_PATH
        for statement in ast.parse(path.read_text("utf-8")).body
        if not isinstance(statement, ast.Assign)
        for node in ast.walk(statement)
        if isinstance(node, ast.Constant)
        and isinstance(node.value, int | float | complex)
        and node.value not in PLAIN | (MATERN if path.name.startswith("kernel") else set())
    ]
    assert hidden == []
