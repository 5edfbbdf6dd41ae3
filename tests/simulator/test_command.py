"""`nightwave simulate`, and the mark by which its file is never taken for a real night."""

from datetime import datetime, timedelta

import pyedflib
import pytest

from nightwave import read_recording, read_scoring
from nightwave.errors import InputError
from nightwave.formats import write_edf
from nightwave_lab.dataset import find_nights
from tests.analysis.signals import breathing
from tests.command import nightwave
from tests.platform.recordings import uploaded
from tests.platform.reviewing import download, pdf_text
from tests.platform.support import steady

pytestmark = pytest.mark.slow

MARK = "This recording is simulated. It is no real person's night."


@pytest.fixture
def night(tmp_path):
    nightwave("simulate", tmp_path / "night.edf", "--hours", 2, "--oximeter")
    return tmp_path / "night.edf"


def test_the_night_is_over_and_has_its_signals_and_its_truth(night):
    recording, scoring = read_recording(night), read_scoring(night)
    assert [each.kind for each in recording.signals] == ["breathing", "spo2", "pulse"]
    assert timedelta(hours=2) < datetime.now() - recording.start < timedelta(hours=26, minutes=5)
    assert (len(scoring.hypnogram.stages), bool(scoring.events)) == (240, True)
    with pyedflib.EdfReader(str(night)) as file:
        assert "simulated" in file.getRecordingAdditional()


def test_its_report_and_its_evaluation_say_that_it_is_simulated(night, tmp_path):
    assert MARK in nightwave("analyze", night, "--json")["warnings"]
    assert nightwave("evaluate", night, "--out", tmp_path, "--json")["simulated_nights"] == 1


def test_no_other_file_counts_as_simulated(tmp_path):
    write_edf(tmp_path / "real.edf", breathing(600))
    (tmp_path / "damaged.edf").write_bytes(b"cut short")
    assert [each.simulated for each in find_nights(tmp_path)] == [False, False]
    assert MARK not in read_recording(tmp_path / "real.edf").warnings


def test_uploaded_to_a_real_patient_it_still_says_so(night, clinic):
    (found,) = uploaded(clinic, clinic.patient(), night.read_bytes(), start="2025-01-10T22:00")[
        "nights"
    ]
    assert MARK in pdf_text(download(clinic.admin, f"/nights/{found['id']}/report.pdf"))


@pytest.mark.parametrize("simulated", [True, False])
def test_a_simulated_patients_export_is_marked(clinic, tmp_path, simulated):
    found = clinic.night(clinic.patient(simulated=simulated), steady(15))
    file = tmp_path / "export.edf"
    file.write_bytes(download(clinic.admin, f"/nights/{found['id']}/recording.edf"))
    assert (MARK in read_recording(file).warnings) == simulated


def test_it_overwrites_no_recording_and_writes_no_misnamed_one(night):
    before = night.read_bytes()
    for path, cause in ((night, "exists already"), (night.with_suffix(".csv"), "must end in .edf")):
        with pytest.raises(InputError, match=cause):
            nightwave("simulate", path, "--seed", 3)
    assert [each.read_bytes() for each in night.parent.iterdir()] == [before]


@pytest.mark.parametrize("option", ["--hours=nan", "--hours=15", "--ahi=-1", "--ahi=nan"])
def test_an_impossible_night_is_refused(tmp_path, option):
    with pytest.raises(InputError, match=option[2:].partition("=")[0]):
        nightwave("simulate", tmp_path / "night.edf", option)
    assert not list(tmp_path.iterdir())
