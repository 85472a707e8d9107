"""No value changes in silence."""

import csv
import io
import json
import random
import re

import pandas as pd
import pytest

from tests.fixtures.results import read


def as_records(values):
    return [{"p": value, "loss": 0.5 + row} for row, value in enumerate(values)]


def as_csv(records, **options):
    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]), **options)
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue()


def values_in(found):
    return [trial.params.get("p", "blank") for trial in found.trials]


@pytest.mark.parametrize(
    "values",
    [
        ["l1", "L1", None, "None", " l1", "", "NA", "null", "-"],
        ["001", "007", "7", 7],
        ["32", "64", "0.5"],
        [1, 1.0, True, "1"],
        [1.0, 10.0],
        [2**63, 2**63 + 1],
        [[64, 32], [64], "[64]", "64,128"],
    ],
    ids=range(7),
)
def test_a_typed_source_keeps_its_values_and_tells_them_apart(values, tmp_path):
    records = as_records(values)
    for source in records, json.dumps(records), pd.DataFrame(records, dtype=object):
        found = read(source, tmp_path, params=["p"])
        assert repr(values_in(found)) == repr(values)
        assert not any(trial.is_retest for trial in found.trials)
    nested = [{"config": {"p": record["p"]}, "loss": record["loss"]} for record in records]
    assert repr(values_in(read(as_csv(nested), tmp_path))) == repr(values)


def test_a_null_is_inactive_only_where_it_follows_a_choice(tmp_path):
    frame = pd.DataFrame({"kind": list("abab"), "p": [None, 3, None, 5], "loss": [1, 2, 3, 4]})
    for source in frame, frame.to_json(orient="records"):
        assert repr(values_in(read(source, tmp_path))) == repr(["blank", 3, "blank", 5])
    frame["kind"] = list("aabb")
    assert values_in(read(frame.to_json(orient="records"), tmp_path)) == [None, 3, None, 5]


def test_na_among_words_is_inactive_only_where_it_follows_a_choice(tmp_path):
    saved = "kind,p,loss\na,NA,1\nb,EU,2\n{},NA,3\n{},US,4\n".format
    assert values_in(read(saved("a", "b"), tmp_path)) == ["blank", "EU", "blank", "US"]
    assert values_in(read(saved("b", "a"), tmp_path)) == ["NA", "EU", "NA", "US"]


def test_records_of_nothing_but_text_are_read_as_their_file_is():
    records = list(csv.DictReader(io.StringIO(as_csv(as_records([0.1, 0.01])))))
    assert values_in(read(records)) == [0.1, 0.01]


@pytest.mark.parametrize(
    ("cells", "values", "warning"),
    [
        (["007", "010", "100"], None, ""),
        (["64,128", "128,256", "64"], None, "may be a list.*--decimal '.'"),
        (["64 128", "128 256"], None, "may be a list"),
        (["0,1", "2,3"], None, "may be a list.*write them as the scores are"),
        (["-1,1", "-2,2"], None, "may be a list"),
        (["64,32", "64,32,16", "64"], None, ""),
        (["3.9", "3.10", "3.11"], None, "may be a version"),
        (["'-x'", "'=y"], ["'-x'", "=y"], ""),
        (["512", "1,024", "16,384"], [512, 1024, 16384], ""),
        (["0.5", "0.10", "1e-3"], [0.5, 0.1, 0.001], ""),
        (["\uff10\uff0e\uff15", "0.25"], [0.5, 0.25], ""),
        ([str(2**63), str(2**63 + 1)], [2**63, 2**63 + 1], ""),
        (["sgd", "SGD", "adam"], ["sgd", "sgd", "adam"], "'SGD' as 'sgd'"),
        (["EU", "NA"], None, ""),
        (["3", "NA"], [3, "blank"], ""),
    ],
    ids=range(15),
)
def test_text_is_a_number_only_if_it_can_be_nothing_else(cells, values, warning, tmp_path):
    found = read(as_csv(as_records(cells)), tmp_path, params=["p"])
    assert repr(values_in(found)) == repr(values or cells)
    assert [bool(re.search(warning, text)) for text in found.warnings] == [True] * bool(warning)


def test_the_advised_mark_makes_numbers(tmp_path):
    found = read(as_csv(as_records(["1,500", "16,384"])), tmp_path, decimal=".")
    assert (values_in(found), found.warnings) == ([1500, 16384], ())


def test_lists_do_not_make_the_comma_the_decimal_mark(tmp_path):
    found = read('sizes,p,loss\n"64,32",1.125,3\n"32,16",2.250,4\n', tmp_path)
    assert [trial.params for trial in found.trials] == [
        {"sizes": "64,32", "p": 1.125},
        {"sizes": "32,16", "p": 2.25},
    ]


def test_a_column_may_have_its_own_mark(tmp_path):
    assert values_in(read("p;loss\n0.5;0,3\n1.125;0,4\n", tmp_path)) == [0.5, 1.125]


def test_a_tools_own_export_has_no_slips_of_letter_case(tmp_path):
    found = read(
        "number,value,params_p,state\n0,1,l1,COMPLETE\n1,2,L1,COMPLETE\n", tmp_path, "value"
    )
    assert (values_in(found), found.warnings) == (["l1", "L1"], ())


WORDS = ["mean", "sum", "total", "é ü", 'say "a"', "a,b", "a;b", "two\nlines", "#1", "x|y", "None"]
KINDS = [
    lambda chance: chance.randint(-5, 5000),
    lambda chance: round(chance.uniform(-2, 2000), chance.randint(1, 9)),
    lambda chance: float(f"{10 ** chance.uniform(-9, 0):.3g}"),
    lambda chance: chance.random() < 0.5,
    lambda chance: chance.choice(WORDS),
    lambda chance: chance.choice(["sqrt", "max", 0.5, 3]),
    lambda chance: f"{chance.randint(0, 99):03}",
    lambda chance: f"{2 ** chance.randint(4, 9)},{2 ** chance.randint(4, 9)}",
    lambda chance: [chance.randint(1, 3)] * chance.randint(1, 3),
]


def frame_of(records):
    return pd.DataFrame(records, dtype=object)


def as_workbook(records):
    saved = io.BytesIO()
    frame_of(records).to_excel(saved, index=False)
    return saved.getvalue()


def by_pandas(orient):
    return lambda records: frame_of(records).to_json(orient=orient, double_precision=15)


TYPED = {
    "records": list,
    "DataFrame": frame_of,
    "columns": lambda records: frame_of(records).to_dict("list"),
    "JSON": json.dumps,
    "JSON Lines": lambda records: "\n".join(map(json.dumps, records)),
    **{f"JSON by {orient}": by_pandas(orient) for orient in ("columns", "index", "split")},
}
TEXT = {
    "CSV": as_csv,
    "CSV with semicolons": lambda records: as_csv(records, delimiter=";", quoting=csv.QUOTE_ALL),
    "UTF-16 with tabs": lambda records: as_csv(records, delimiter="\t").encode("utf-16"),
    "workbook": as_workbook,
}


def random_table(chance):
    kinds = {f"p{place}": chance.choice(KINDS) for place in range(chance.randint(1, 4))}
    return [
        {name: draw(chance) for name, draw in kinds.items()}
        | {"loss": None if row and chance.random() < 0.1 else round(chance.uniform(0, 3), 4)}
        for row in range(chance.randint(2, 12))
    ]


@pytest.mark.parametrize("form", TYPED | TEXT)
def test_a_random_table_comes_back_or_is_refused_with_the_cause(form, tmp_path):
    refusals = []
    for seed in range(40):
        records = random_table(random.Random(seed))
        names = list(records[0])[:-1]
        try:
            trials = read((TYPED | TEXT)[form](records), tmp_path, params=names).trials
        except ValueError as error:
            refusals.append(str(error))
            continue
        assert [trial.score for trial in trials] == [record["loss"] for record in records], seed
        for trial, record in zip(trials, records, strict=True):
            for name in names:
                value, written = trial.params[name], record[name]
                if form in TYPED:
                    assert (type(value), value) == (type(written), written), seed
                elif type(written) in (int, float):
                    assert value == written, seed
                else:  # text has no truth values and no lists
                    assert str(value) == str(written), seed
    assert len(refusals) <= 2 * (form in TEXT)
    assert all("--decimal" in text for text in refusals)
