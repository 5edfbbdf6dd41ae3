import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightwave.errors import InputError
from nightwave.formats import write_edf
from nightwave.signal.recording import Recording
from nightwave.sleep.events import Event
from nightwave.sleep.hypnogram import Hypnogram
from nightwave_lab.dataset import NightFiles, find_nights, manifest_warnings
from nightwave_lab.labels import in_group
from nightwave_lab.training.examples import split_by_patient

NSRR_XML = """<PSGAnnotation><EpochLength>30</EpochLength><ScoredEvents>
<ScoredEvent><EventType>Respiratory|Respiratory</EventType><EventConcept>Hypopnea|Hypopnea
</EventConcept><Start>100</Start><Duration>15</Duration></ScoredEvent>
<ScoredEvent><EventType>Stages|Stages</EventType><EventConcept>Stage 1 sleep|1</EventConcept>
<Start>0</Start><Duration>7200</Duration></ScoredEvent></ScoredEvents></PSGAnnotation>"""


def edf(path, **scoring):
    path.parent.mkdir(parents=True, exist_ok=True)
    write_edf(path, Recording(np.sin(np.arange(7200, dtype=np.float32)), 1), **scoring)


def reference(night):
    return night.reference(night.read())


def test_a_folder_pairs_each_recording_with_the_files_named_after_it(tmp_path):
    for name in ("a.edf", "a.b.EDF", "site/a.edf"):
        edf(tmp_path / name)
    (tmp_path / "._a.edf").write_bytes(b"left by macOS")
    (tmp_path / "a.stages.csv").write_text("onset_s,stage\n0,W\n30,N2\n60,R\n")
    (tmp_path / "a.windows.csv").write_text("onset_s,duration_s,apnea\n0,60,0\n60,60,1\n")
    (tmp_path / "a.b.events.csv").write_text("onset_s,duration_s,type\n50,12,Central Apnea\n")
    found = {night.name: reference(night) for night in find_nights(tmp_path)}

    assert found.keys() == {"a", "a.b", "site/a"}
    assert found["a"].hypnogram.stages[:4] == ("wake", "light", "rem", "unscored")
    assert [window.apnea for window in found["a"].windows] == [False, True]
    assert (found["a.b"].ahi, found["a.b"].ahi_from) == (0.5, "recording time")
    assert found["site/a"].hypnogram is found["site/a"].events is None


def test_the_nsrr_layout_gives_scorings_and_one_patient_for_two_visits(tmp_path):
    for name in ("shhs1-200001", "shhs2-200001", "shhs1-200002"):
        edf(tmp_path / "edfs" / name[:5] / f"{name}.edf")
        for kind, text in (("nsrr", NSRR_XML), ("profusion", "<unread/>")):
            folder = tmp_path / f"annotations-events-{kind}" / name[:5]
            folder.mkdir(parents=True, exist_ok=True)
            (folder / f"{name}-{kind}.xml").write_text(text)
    nights = find_nights(tmp_path)

    assert [night.patient for night in nights] == ["shhs-200001", "shhs-200002", "shhs-200001"]
    found = reference(nights[0])
    assert (found.aasm[0], found.ahi, found.ahi_from) == ("N1", 0.5, "scored sleep")


@pytest.mark.parametrize(
    "text",
    [
        "recording,scoring,patient,sex,age,bmi,ahi\nn/1.edf,n/1.edf,007,F,61,27.5,\n",
        "\ufeffRecording;Scoring;Patient;Gender;Age (years);BMI;AHI\r\n"
        "n\\1.edf;;007; female ;61;27,5;n/a\r\n\r\n",
    ],
)
def test_a_manifest_of_annotated_edfs_however_it_was_saved(tmp_path, text):
    edf(tmp_path / "n/1.edf", hypnogram=Hypnogram(("deep",) * 240), events=[Event(40, 20)])
    (tmp_path / "manifest.csv").write_bytes(text.encode())
    (night,) = find_nights(tmp_path)

    assert (night.name, night.patient, night.details["bmi"]) == ("n/1", "007", "27.5")
    assert in_group(night.details, "Sex=F")
    assert reference(night).ahi == 0.5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("file,patient\na.edf,1\n", "no column .recording"),
        ("recording,patient\na.edf,1\na.edf,2\n", "line 3: a.edf is listed twice"),
        ("recording,age\na.edf,old\n", "not a number"),
        ("recording,age\na.edf,400\n", "age is from 0 to 130"),
        ("recording,patient\n", "no rows"),
    ],
)
def test_a_bad_manifest_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "manifest.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        find_nights(tmp_path)


def test_a_manifest_in_a_guessed_encoding_gives_the_name_as_typed_or_a_warning(reference_data):
    manifest = reference_data / "cases" / "manifest_gbk.csv"
    typed = manifest.read_text("gbk").splitlines()[1].split(",")[2]
    nights = find_nights(manifest)
    assert nights[0].patient == typed or "UTF-8" in " ".join(manifest_warnings(nights))


def test_a_damaged_byte_in_a_manifest_is_one_warning(reference_data):
    (warning,) = manifest_warnings(
        find_nights(reference_data / "cases" / "manifest_stray-byte.csv")
    )
    assert warning.startswith("manifest_stray-byte.csv: ")


def test_a_no_break_space_in_a_name_is_a_space(reference_data):
    assert find_nights(reference_data / "cases" / "manifest_nbsp.csv")[0].patient == "Case One"


@pytest.mark.parametrize("space", ["\xa0", "  ", "\u202f", "\u3000", " \u200b", "\u2009 "])
def test_names_that_differ_only_in_their_spaces_are_one_patient(tmp_path, space):
    rows = f"a.edf,Zoë Ek,train\nb.edf,Zoe\u0308{space}Ek,test\n"
    (tmp_path / "manifest.csv").write_text("recording,patient,split\n" + rows, "utf-8")
    with pytest.raises(InputError, match="patient Zoë Ek is in more than one split"):
        split_by_patient(find_nights(tmp_path), 0)


@given(
    st.lists(st.integers(0, 40), min_size=3).filter(lambda ids: len(set(ids)) > 2),
    st.integers(0, 9),
)
def test_a_split_is_by_patient_complete_and_blind_to_order(patients, seed):
    nights = [
        NightFiles(str(index), None, patient=f"p{each}") for index, each in enumerate(patients)
    ]
    parts = split_by_patient(nights, seed)

    assert parts.keys() == {night.patient for night in nights}
    assert set(parts.values()) == {"train", "validation", "test"}
    assert split_by_patient(nights[::-1], seed) == parts


def test_a_manifest_cannot_put_one_patient_on_both_sides():
    nights = [
        NightFiles(part, None, patient="p", details={"split": part}) for part in ("train", "Test")
    ]
    with pytest.raises(InputError, match="patient p is in more than one split"):
        split_by_patient(nights, 0)
