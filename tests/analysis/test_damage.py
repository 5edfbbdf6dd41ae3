"""Whatever happens to a real night, its grade is the intact night's or is withheld."""

from dataclasses import replace

import numpy as np
import pytest

from nightwave import analyze
from nightwave.signal.channels import combine
from nightwave.signal.recording import SignalKind
from tests.analysis import damage
from tests.analysis.signals import intact, real, warned

pytestmark = pytest.mark.slow

NIGHTS = (
    ("a01", SignalKind.ABDOMEN),
    ("b01", SignalKind.ABDOMEN),
    ("slp60",),
    ("c01", SignalKind.CHEST),
    ("sc4001",),
)
# For each of NIGHTS: "=" keeps its grade and its AHI, "p" keeps its grade as that of a part of the
# night, and "-" may lose its grade.
MUST_KEEP = {
    damage.few_short_holes: "=====",
    damage.many_short_holes: "-=-=-",
    damage.longer_holes: "=--p-",
    damage.outage: "p=p=p",
    damage.freezes: "--p-=",
    damage.fill_values: "==p==",
    damage.interpolated_holes: "==p==",
    damage.hum_over_breathing: "p-p-=",
    damage.hum_instead: "p-pp-",
    damage.sensor_off: "p-p-p",
}


@pytest.mark.parametrize("night", NIGHTS, ids=lambda night: night[0])
@pytest.mark.parametrize("harm", damage.KINDS, ids=lambda harm: harm.__name__)
def test_a_damaged_night_is_close_to_the_intact_one_or_ungraded(reference_data, night, harm):
    whole, expected = real(reference_data, *night), intact(reference_data, *night)
    values = whole.values.copy()
    harm(
        values,
        whole.rate_hz,
        np.random.default_rng([NIGHTS.index(night), damage.KINDS.index(harm)]),
    )
    report = analyze(replace(whole, values=values, signals=(), belts={}))

    kept = MUST_KEEP[harm][NIGHTS.index(night)]
    assert report.severity is expected.severity or (kept, report.severity) == ("-", None)
    if harm is damage.few_short_holes:
        assert report.ahi == pytest.approx(expected.ahi, rel=0.15, abs=1)
    if report.severity is None:
        assert report.unsupported["severity"] in report.warnings
    elif kept == "=" or not warned(report, "the part of the night that was observed"):
        assert report.ahi == pytest.approx(expected.ahi, rel=0.15, abs=2)


@pytest.mark.parametrize(
    ("name", "released_unscored_min"),
    [
        ("a01", 0),
        ("a02", 0),
        ("b01", 1.5),
        ("c01", 0),
        ("sc4001", 0),
        ("slp60", 12.5),
        ("cpap_apap", 11),
        ("cpap_vauto", 74),
    ],
)
def test_an_intact_night_stays_graded_and_scored(reference_data, name, released_unscored_min):
    report = intact(reference_data, name)
    assert report.severity is not None
    assert (
        report.statistics.unscored_min - released_unscored_min <= 0.02 * report.statistics.tib_min
    )
    assert report.observed_sleep_min >= 0.98 * report.statistics.tst_min
    assert not warned(report, "steady")


def test_short_holes_in_every_signal_at_once_change_little(reference_data):
    holes = np.zeros(len(real(reference_data, "a02").values))
    damage.few_short_holes(holes, 1, np.random.default_rng(4))
    signals = [
        replace(s, values=np.float32(s.values + holes)) for s in real(reference_data, "a02").signals
    ]
    report, expected = analyze(combine(signals)), intact(reference_data, "a02")
    assert report.ahi == pytest.approx(expected.ahi, rel=0.05)
    assert report.oximetry.odi3 == pytest.approx(expected.oximetry.odi3, rel=0.05)
