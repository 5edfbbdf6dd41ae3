"""`rules_version` changes when the rules do.

If a test here fails for a change that is meant, raise `RULES_VERSION`, add its entry below, and say
in the changelog what reports now do otherwise.
"""

import hashlib
import inspect

import pytest

from nightwave import analyze
from nightwave.analysis import limits
from nightwave.signal.recording import SignalKind
from nightwave.signal.waves import Belts
from tests.analysis.signals import real

# A digest of the limits, and the minutes of sleep and the AHI of three real nights.
VERSIONS = {
    "1": ("6e62f6d60d70", {"slp60": (176.5, 76.1), "a01": (476.5, 76.1), "b01": (430, 4.3)}),
}


def test_the_limits_are_those_of_the_version():
    groups = [each for _, each in inspect.getmembers(limits, inspect.isclass)]
    values = sorted(
        f"{group.__name__}.{name} = {value!r}"
        for group in [Belts, *(each for each in groups if each.__module__ == limits.__name__)]
        for name, value in vars(group).items()
        if name.isupper()
    )
    digest = hashlib.sha256("\n".join(values).encode()).hexdigest()[:12]
    assert digest == VERSIONS[limits.RULES_VERSION][0]


@pytest.mark.parametrize("name", VERSIONS[limits.RULES_VERSION][1])
def test_real_nights_have_the_figures_of_the_version(reference_data, name):
    kinds = [SignalKind.ABDOMEN, SignalKind.SPO2] if name == "b01" else []
    report = analyze(real(reference_data, name, *kinds))
    sleep_min, ahi = VERSIONS[report.rules_version][1][name]
    # Another processor rounds otherwise, which can tip an epoch or an event.
    assert report.statistics.tst_min == pytest.approx(sleep_min, abs=2)
    assert report.ahi == pytest.approx(ahi, abs=0.6)
