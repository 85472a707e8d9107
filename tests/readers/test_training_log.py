import pytest
from hypothesis import given
from hypothesis import strategies as st

from robusttune.readers.training_log import LONGEST_LINE, LogReader, finders_for


def last(output, metric, piece=7):
    reader, data = LogReader(finders_for(metric)), output.encode()
    for start in range(0, len(data), piece):
        reader.feed(data[start : start + piece])
    return reader.last()


@pytest.mark.parametrize(
    ("output", "metric", "score"),
    [
        ("1\n2.5e-1\ndone in 3 s\n\n", None, 0.25),
        (" 10%\r\x1b[1m-3\x1b[0m\r\n", None, -3),
        ("60000\n93.2%\n", None, 93.2),
        ("60000\ntensor(0.31, device='cuda:0')\n", None, 0.31),
        ("val_acc: 0.715 val_acc5: 0.902 val_acc@5: 0.9", "val_acc", 0.715),
        ("val_acc=0.5 acc: 0.1\nval_acc = .75, lr 3\n", "val_acc", 0.75),
        ("loss: 0.31 aux/loss: 7 aux-loss=7 aux.loss 7 loss/aux: 7 --loss=7", "loss", 0.31),
        ('{"val_loss": 2, "loss": 1.5, "x_loss": 3}', "loss", 1.5),
        ("rmse: 12,345.6", "rmse", 12345.6),
        ("rmse: 1,234,567 (best)", "rmse", 1234567),
        ("loss=2.3\nloss=tensor([0.31], grad_fn=<Mean>)", "loss", 0.31),
        ("loss: 2\n{'loss': np.float64(0.31), 'step': 4}", "loss", 0.31),
        ("loss: <tf.Tensor: shape=(), dtype=float32, numpy=0.31>", "loss", 0.31),
        ('{"loss": "0.31"}', "loss", 0.31),
        ("loss=0.9]\n│  loss  │  0.31  │\n", "loss", 0.31),
        ("loss: 0.9\b\b\b\bloss: 0.31.", "loss", 0.31),
        ("loss: 0.31\nEpoch 7: loss did not improve from 0.29", "loss", 0.31),
        ("The loss is −1.e-2 ± 0.1", "loss", -0.01),
        ("loss=0.31,acc=0.9", "loss=", 0.31),
        ("RMSE (val): 0.31", "RMSE (val)", 0.31),
        ("Accuracy (%): 93.2", "Accuracy (%)", 93.2),
        ("[1]\ttrain-rmse:0.1\teval-rmse:0.31", "rmse", 0.31),
        ("val loss 0.31", r"val\s+loss", 0.31),
        ("took 3; got 4 points", r"got (\d+)", 4),
        ("Accuracy: 932/1000 (93.2%)", r"\((\S+)\)", 93.2),
    ],
)
def test_the_score_is_found(output, metric, score):
    assert last(output, metric).value.number == score


@pytest.mark.parametrize(
    "value",
    [
        *("null", "None", "0,31", "12,345", "1.234,5", "12 345.6", "932/1000", "0.3 / 0.4", "1.2k"),
        *("[0.3, 0.4]", "tensor([1., 2.])", "1:23", "1h30m", "3×10^-2", "0.9 -> 0.3", "1.2.3", ""),
    ],
)
def test_an_unreadable_last_value_does_not_give_an_earlier_one(value):
    assert last(f"loss: 0.9\nloss: {value}\n", "loss") == (None, f"loss: {value}".strip())


@pytest.mark.parametrize("value", ["None", "0,31", "tensor([1., 2.])"])
def test_nor_does_a_bare_one(value):
    assert last(f"0.9\n{value}\n", None) == (None, value)


@pytest.mark.parametrize("output", ["acc1: 71.5 acc5: 90.2", "val/acc: 1", "the acc rose to 3"])
def test_a_label_matches_whole(output):
    assert last(output, "acc") is None


@given(st.floats(allow_nan=False), st.sampled_from(["{!r}", "{:.17e}", "tensor({!r})", "[{!r}]"]))
def test_any_float_comes_back(number, form):
    text = form.format(number)
    assert last(text, None).value.number == last(f"a={text}, b=1", "a").value.number == number


def test_a_value_across_the_pieces_of_an_endless_line():
    output = "x" * (LONGEST_LINE - 8) + " loss: 0.3125 " + "y " * LONGEST_LINE
    assert last(output, "loss", LONGEST_LINE + 2).value.number == 0.3125


@pytest.mark.parametrize(
    ("start", "score"), [("loss", 2), ("loss (", 2), ("loss [1", 1), ("loss: 1", 1)]
)
def test_a_long_run_of_blanks_is_no_hang(start, score):
    output = f"loss: 2\n{start}{' ' * 500_000}x\n"
    assert last(output, "loss", len(output)).value.number == score
