"""Each statistic against an independent implementation or a published worked example."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines import KaplanMeierFitter
from scipy import stats
from sklearn import metrics as sk
from statsmodels.duration.survfunc import SurvfuncRight

from nightwave.sleep.hypnogram import Stage
from nightwave_lab.evaluation import metrics

pairs_of_labels = st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1, max_size=60)


@pytest.mark.filterwarnings("ignore")
@given(pairs_of_labels)
@pytest.mark.slow
def test_agreement_matches_scikit_learn(pairs):
    reference, estimate = zip(*pairs, strict=True)
    counts = metrics.confusion(reference, estimate, range(4))

    assert (counts == sk.confusion_matrix(reference, estimate, labels=range(4))).all()
    assert metrics.accuracy(counts) == pytest.approx(sk.accuracy_score(reference, estimate))
    assert metrics.macro_f1(counts) == pytest.approx(
        sk.f1_score(reference, estimate, average="macro")
    )
    recalls = sk.recall_score(reference, estimate, labels=range(4), average=None, zero_division=0)
    assert [value or 0 for value in metrics.sensitivities(counts)] == pytest.approx(recalls)
    if len({*reference, *estimate}) == 1:
        assert metrics.kappa(counts) is None
    else:
        assert metrics.kappa(counts) == pytest.approx(sk.cohen_kappa_score(reference, estimate))


def test_unscored_epochs_are_left_out():
    counts = metrics.confusion(
        [Stage.WAKE, Stage.UNSCORED, Stage.REM], [Stage.WAKE, Stage.DEEP, Stage.UNSCORED]
    )
    assert counts.sum() == counts[0, 0] == 1
    assert metrics.kappa(counts * 0) is metrics.accuracy(counts * 0) is None


@given(st.lists(st.tuples(st.booleans(), st.integers(0, 5)), max_size=40))
def test_auroc_matches_scikit_learn(pairs):
    positive, scores = [p for p, _ in pairs], [s for _, s in pairs]
    if len(set(positive)) < 2:
        assert metrics.auroc(positive, scores) is None
    else:
        assert metrics.auroc(positive, scores) == pytest.approx(sk.roc_auc_score(positive, scores))


def test_icc_matches_the_example_of_shrout_and_fleiss():
    # Six targets and four judges; the interval is the one R's irr package prints.
    judges = [9, 6, 8, 7, 10, 6], [2, 1, 4, 1, 5, 2], [5, 3, 6, 2, 6, 4], [8, 2, 8, 6, 9, 7]
    found = metrics.icc(*judges)
    assert (found.value, found.low, found.high) == pytest.approx((0.290, 0.019, 0.761), abs=1e-3)


def test_icc_counts_a_constant_offset_as_disagreement():
    ahi = np.array([2.0, 8, 20, 35, 60])
    assert metrics.icc(ahi, ahi).value == pytest.approx(1)
    assert metrics.icc(ahi, ahi + 20).value < 0.75
    assert metrics.icc([1, 2], [1, 2]) is metrics.icc([3, 3, 3], [3, 3, 3]) is None


def test_errors_match_the_example_of_bland_and_altman():
    # Peak flow of 17 people on two meters: a mean difference of -2.1 with an SD of 38.8 l/min.
    large = [494, 395, 516, 434, 476, 557, 413, 442, 650, 433, 417, 656, 267, 478, 178, 423, 427]
    mini = [512, 430, 520, 428, 500, 600, 364, 380, 658, 445, 432, 626, 260, 477, 259, 350, 451]
    found = metrics.errors(mini, large)
    assert found.bias == pytest.approx(-2.1, abs=0.05)
    assert (found.upper_limit - found.lower_limit) / 3.92 == pytest.approx(38.8, abs=0.05)
    assert found.mae == pytest.approx(sk.mean_absolute_error(mini, large))
    assert found.rmse == pytest.approx(sk.root_mean_squared_error(mini, large))
    assert found.pearson_r == pytest.approx(stats.pearsonr(mini, large).statistic)


def test_one_night_has_an_error_but_no_limits():
    assert metrics.errors([4], [7]) == metrics.Errors(1, mae=3, rmse=3, bias=3)


@given(st.lists(st.tuples(st.integers(1, 12), st.booleans()), min_size=1, max_size=30))
@pytest.mark.slow
def test_kaplan_meier_matches_lifelines(bouts):
    durations, ended = zip(*bouts, strict=True)
    found = metrics.kaplan_meier(durations, ended)
    oracle = KaplanMeierFitter().fit(durations, ended)
    assert found.share == pytest.approx(oracle.survival_function_at_times(found.times).tolist())


def test_kaplan_meier_band_and_median_match_statsmodels():
    rng = np.random.default_rng(0)
    durations, ended = rng.exponential(20, 200).round(), rng.random(200) < 0.8
    found, oracle = metrics.kaplan_meier(durations, ended), SurvfuncRight(durations, ended)
    high = np.interp(oracle.surv_times[:-1], found.times, found.high)
    assert high == pytest.approx(np.minimum(oracle.surv_prob + 1.96 * oracle.surv_prob_se, 1)[:-1])
    assert found.median == oracle.quantile(0.5)
