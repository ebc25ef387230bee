import numpy as np
import pytest

from dimtrack.evaluation.metrics import mean_scores, measure


def test_figures_worked_out_by_hand():
    target, absent = (0, 0, 30, 10), (np.nan,) * 4
    truth = np.array([target, target, target, absent, target])
    # The IoUs are 1, 2/3, 0, 0 and 2/3; the last is reported as lost.
    boxes = np.array([target, (6, 0, 30, 10), (30, 0, 30, 10), target, (6, 0, 30, 10)], float)
    scores = measure(boxes, np.array([True, True, True, True, False]), truth, [0.1] * 4)
    assert scores.auc == pytest.approx((20 + 14 + 0 + 14) / (4 * 21))
    assert scores.p20 == 3 / 4
    assert scores.f == pytest.approx(5 / 12)
    assert scores.silent == 2 / 5
    assert scores.fps == pytest.approx(10)


def test_sequences_count_alike_whatever_their_length():
    def sequence(frames, shift, seconds):
        truth = np.tile([0.0, 0, 10, 10], (frames, 1))
        return measure(truth + np.array([shift, 0, 0, 0]), np.ones(frames, bool), truth, seconds)

    mean = mean_scores([sequence(2, 0, [1.0]), sequence(10, 99, [1 / 9] * 9)])
    assert (mean.p20, mean.f, mean.silent, mean.frames) == (0.5, 0.5, 0.5, 12)
    assert mean.fps == pytest.approx(5)


def test_the_curves_are_those_of_got10k():
    otb = pytest.importorskip("got10k.experiments.otb", reason="needs the got10k package")
    # Its constructor would download the OTB data set.
    theirs = object.__new__(otb.ExperimentOTB)
    theirs.nbins_iou, theirs.nbins_ce = 21, 51
    rng = np.random.default_rng(0)
    ours, curves = [], []
    for frames, error in ((50, 2), (400, 10), (200, 30)):
        truth = rng.uniform(20, 90, (frames, 4))
        boxes = np.abs(truth + rng.normal(0, error, truth.shape))
        boxes[0] = truth[0]
        ours.append(measure(boxes, np.ones(frames, bool), truth))
        curves.append(theirs._calc_curves(*theirs._calc_metrics(boxes, truth)))
    success, precision = (np.mean(each, axis=0) for each in zip(*curves, strict=True))
    mean = mean_scores(ours)
    np.testing.assert_allclose(mean.success, success, atol=1e-12)
    np.testing.assert_allclose(mean.precision, precision, atol=1e-12)
    assert (mean.auc, mean.p20) == pytest.approx((success.mean(), precision[20]))
