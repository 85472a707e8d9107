"""What the words in a column's name suggest. Its values have the last word."""

from __future__ import annotations

import re


def split_words(text: str) -> frozenset[str]:
    return frozenset(text.split())


METRICS = split_words("""
    acc accuracy ap auc auprc auroc bleu brier cer corr correlation dice err error errors f1 fid
    fitness fn fp fpr fscore hits iou kappa logloss loss mae map mape mcc miou mrr mse msle ndcg nll
    nmi objective perplexity ppl precision psnr r2 recall regret result return reward rmse rmsle roc
    rouge score sensitivity sharpe silhouette smape specificity ssim tn top tp tpr wer
    sd std stdev stddev sem var variance ci""")
COSTS = split_words("""
    cost duration elapsed flops fps gb gflops hours latency macs mb mem memory minutes ms params
    runtime sec second seconds secs speed throughput time us walltime""")
# With one of these, a name is a setting that mentions a measure: `loss_weight`, `time_steps`.
SETTINGS = split_words("""
    alpha batch beta bins budget channels clip coef coeff coefficient criterion decay depth dim
    dropout embedding epochs eps epsilon estimators eta every factor features filters freq frequency
    function gamma heads hidden horizon interval iters kernel lag lags lambda layers learning leaves
    len length limit lookback lr margin momentum neighbors patience penalty reg regularization
    samples scale size smoothing split steps temperature thresh threshold tol tolerance type units
    warmup wd weight width window""")
# They say nothing by themselves, in a setting's name: `min_child_weight`.
FILLERS = split_words("bytree child colsample init initial log max min num rate subsample")
# They say which of a measure's values a column has: `mean_val_loss`.
STAGES = split_words(
    "best cv dev eval final holdout oof test testing train training val valid validation"
)
QUALIFIERS = STAGES | split_words("""
    at average avg balanced cpu end epoch fit fold gpu in inference k last m macro mean median
    metric metrics micro n neg num pct peak per percent pr pred predict rank s split start step
    summary total wall weighted""")
# Alone, each may be a setting as well: precision 16, top_p 0.9, memory 1000.
DOUBLE_MEANINGS = split_words("f1 fp map memory precision r2 speed top var")
PLACES = split_words("checkpoint ckpt dir directory file filename folder logdir path uri url")


def words_of(name: str) -> set[str]:
    """`valAcc@5` has val and acc. `split0` is a fold, whereas `split` may be a setting."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).casefold()
    return set(
        re.findall(r"(?<![a-z])(?:f1|r2)(?!\d)|[^\W\d_]+", re.sub(r"split\d+", "fold", spaced))
    )
