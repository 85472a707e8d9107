"""Coverage-guided fuzzing of a parser. It needs `pip install atheris`.

python -m tests.benchmarks.fuzz tables|logs|spaces [libFuzzer's options]

Anything but a ValueError is a find, and so are 10 seconds or 1 GiB for one input.
libFuzzer saves the input as crash-*, timeout-* or oom-*.
"""

import io
import json
import random
import re
import sys
import tempfile
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path

import atheris
import pandas as pd

with atheris.instrument_imports(include=["robusttune.readers"]):
    from robusttune.cli.output import json_text
    from robusttune.readers.options import HowToRead
    from robusttune.readers.sources import read_results
    from robusttune.readers.space_file import read_space_and_settings
    from robusttune.readers.training_log import LogReader, StepReader, finders_for
    from robusttune.space import Space
    from robusttune.storage.definitions import encode_space

from tests.fixtures.shell import SPACE

LIMITS = [
    "-max_total_time=600",
    "-timeout=10",
    "-rss_limit_mb=1024",
    "-max_len=10000",
    "-len_control=0",
]
TABLE = "run,epoch,lr,kind,sizes,state,loss\n" + "".join(
    f'{n // 2},{n % 2},0.{n + 1},{"ab"[n % 2]},"64,12{n}",done,{n * 7 % 9}.5\n' for n in range(9)
)
FRAME = pd.read_csv(io.StringIO(TABLE))
SHEET, BOOK = "xl/worksheets/sheet1.xml", io.BytesIO()
FRAME[:3].set_index(["run", "epoch"]).to_excel(BOOK)
NNI = {
    "a": {"_type": "quniform", "_value": [2, 10, 5]},
    "b": {"_type": "choice", "_value": [{"_name": "c", "d": {"_type": "randint", "_value": [4]}}]},
}
SEEDS = {
    "tables": [
        "a,b,cv1,cv2,State,ExitCode,loss\n"
        + "".join(
            f"{n % 2},{n}0K,0.{n}1,0.{n}3,{'CD' if n else 'NF'},0:0,0.{n}2\n" for n in range(9)
        ),
        TABLE + "mean,,,,,,4.5\n",
        "Title\n# note\nlr;n;loss\n(1);-;%\n0,5;1.000;3,5%\n0,25;007;#N/A\n1;3.10;2\nTotal;;5\n",
        'config,loss\n"{\'a\': np.int64(1), \'b\': {\'c\': [None]}}",1\n"{""a"": 2}",2\n',
        "run_id,start_time,params.a,metrics.loss,tags.mlflow.parentRunId\na,2020-01-01,1,1,b\n",
        "iter,n_resources,param_a,mean_test_a,loss,host\n0,1,1,1,1,4\n1,2,2,2,2,8\n",
        "a,b,c,cost,loss\n" + "".join(f"{n % 2},{n % 3},0.{n},{n % 4},{n}\n" for n in range(12)),
        '{"direction": {"loss": "minimize"}, "limits": {"loss": [0, null]}, "space": {}, "trials": '
        '[{"params": {"a": {"$tuple": [{"$float": "1"}, {"$dict": [[1, 2]]}]}}, '
        '"is_retest": false, "scores": {"loss": 1}}]}',
        *(FRAME[:3].to_json(orient=way) for way in ("records", "columns", "index", "split")),
        FRAME[:3].to_json(orient="records", lines=True),
        zipfile.ZipFile(BOOK).read(SHEET).decode(),
    ],
    "logs": [
        "loss: 0.31 aux/loss=7\r\x1b[1m93.2%\n12,345.6\n[1]\tval-loss:1e-3 ms\n",
        "{'loss': np.float64(0.3)} tensor([1., 2.])\b<tf.Tensor: shape=(), dtype=f, numpy=1>\n",
    ],
    "spaces": [
        SPACE,
        json.dumps(NNI),
        "searchSpace:\n  a: {_type: qloguniform, _value: [1, 1000, 3]}\n",
        "a: &a {type: int, min: 1, max: 9, log: true}\nb: {<<: *a, when: {a: [1]}}\n"
        "c: [!!str 1, 2020-01-01, {$tuple: [1]}, {$dict: [[1, 2]]}, !!float 1, !!set {a}]\n",
        "metric: {goal: minimize}\nrun_cap: 3\nparameters:\n  a: {values: [1, 2]}\n"
        "  b: {parameters: {c: {distribution: q_log_uniform, min: 1, max: 2, q: 1}}}\n",
    ],
}

TOKEN = re.compile(rb'"[^"\n]*"|[\w.$+-]+|.', re.DOTALL)
AWKWARD = [
    *(b"", b"0", b"-1", b"1e308", b"-1e308", b"5e-324", b"1e999", b"9" * 400, b"NaN", b".inf"),
    *(b"null", b"true", b"[]", b"{}", b"[[]]", b'""', b'"\\ud800"', b'"', b"loss", b"mean", b"\0"),
]


def mutated(data, largest, seed):
    """Most changes to bytes break the syntax, so every other time, whole tokens change."""
    chance, tokens = random.Random(seed), TOKEN.findall(data)
    if not tokens or seed % 2:
        return atheris.Mutate(data, min(largest, len(data) + 50))
    place = chance.randrange(len(tokens))
    run = b"".join(tokens[place : place + chance.randint(1, 9)])
    repeats = chance.choices([2, 10, 3000], [100, 10, 1])[0]
    tokens[place] = chance.choice([chance.choice(AWKWARD), chance.choice(tokens), run * repeats])
    return b"".join(tokens)[:largest]


def as_workbook(sheet):
    """Few changes to a zip file get past its checksums, so the sheet is what is fuzzed."""
    original, saved = zipfile.ZipFile(BOOK), io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        for part in original.namelist():
            archive.writestr(part, sheet if part == SHEET else original.read(part))
    return saved.getvalue()


def tables(data, path):
    path.write_bytes(as_workbook(data) if data.startswith(b"<work") else data)
    try:
        found = read_results(path, HowToRead("loss", "minimize"))
    except ValueError:
        return
    json_text([found.trials, encode_space(found.space), found.times()])


def logs(data, path):
    for metric in None, "loss", r"loss\W+(\S+)":
        whole, steps = LogReader(finders_for(metric)), StepReader(finders_for(metric))
        for piece in data[:37], data[37:], b"\n":
            whole.feed(piece)
            steps.feed(piece)
        whole.last()


def spaces(data, path):
    path.write_bytes(data)
    with suppress(ValueError):
        parameters, _ = read_space_and_settings(path, None)
        with suppress(TypeError):  # `run` explains it as it does a ValueError
            space = Space(parameters)
            space.params_of(space.codes_at([0.5] * space.dimension))


def main(parser, *options):
    warnings.simplefilter("error")
    with tempfile.TemporaryDirectory() as corpus, tempfile.TemporaryDirectory() as folder:
        for number, seed in enumerate(SEEDS[parser]):
            Path(corpus, str(number)).write_text(seed, "utf-8")
        read = {"tables": tables, "logs": logs, "spaces": spaces}[parser]
        arguments = [parser, *LIMITS, *options, corpus]
        atheris.Setup(
            arguments, lambda data: read(data, Path(folder, "input")), custom_mutator=mutated
        )
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
