"""Stages and events from every kind of scoring, and their alignment."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightwave.errors import InputError
from nightwave.formats import read_scoring
from nightwave.signal.recording import Recording
from nightwave.sleep.events import Cause, Event, EventKind
from tests.formats.build import NIGHT, edf, refusal, saved, table

FIVE = ("W", "N1", "N2", "N3", "R")
HYPOPNEA = EventKind.HYPOPNEA


def timed(stages, first_s=0):
    return table(("onset_s", "stage"), *((first_s + 30 * i, x) for i, x in enumerate(stages)))


def recording(seconds, start=None):
    return Recording(np.zeros(seconds, np.float32), 1, start)


@pytest.mark.parametrize(
    "labels",
    [
        "Sleep stage W,Sleep stage 1,Sleep stage 2,Sleep stage 4,Sleep stage R,Sleep stage ?",
        "Sleep stage W,Sleep stage N1,Sleep stage N2,Sleep stage N3,Sleep stage R,Movement time",
        "Wake|0,Stage 1 sleep|1,Stage 2 sleep|2,Stage 4 sleep|4,REM sleep|5,Unscored|9",
        "SLEEP-S0,SLEEP-S1,SLEEP-S2,SLEEP-S4,SLEEP-REM,SLEEP-UNSCORED",
        "WK,S1,S2,S3,REM,U",
        "Éveil,N1,N2,N3,REM,X",
        "Wach,N1,N2,N4,REM,M",
        "sleep_wake,sleep_N1,sleep_N2,sleep_N3,sleep_REM,artifact",
        "AWA,NREM1,Stage_2,NREM4,StageR,L",
        "sleep-wake,Stage1,STAGE 2,NREM3,R,NR",
        "W,1,2,4,R,MT",
        "Stage W,Stage 1,Stage 2,Stage 3,Stage R,",
    ],
)
def test_stage_words(tmp_path, labels):
    assert read_scoring(saved(tmp_path, timed(labels.split(",")))).aasm == (*FIVE, None)


@pytest.mark.parametrize("labels", ["wake,light,deep,rem", "W,L,D,R", "Awake,Core,Deep,REM"])
def test_four_classes_have_no_five_class_labels(tmp_path, labels):
    scoring = read_scoring(saved(tmp_path, timed(labels.split(","))))
    assert (scoring.hypnogram.stages, scoring.aasm) == (("wake", "light", "deep", "rem"), None)


@pytest.mark.parametrize(
    ("scheme", "numbers"),
    {
        "YASA": (0, 2, 3, 4),
        "profusion": (0, 1, 4, 5),
        "sleepecg": (5, 3, 1, 4),
        "withings": (0, 1, 2, 3),
        "sri": (0.0, 1.0, 2.0, 3.0),
        "somnofy": (4, 2, 1, 3),
        "deltamed": (1, 4, 5, 2),
        "physip": (4, 1, 0, 3),
        "alice": (11, 13, 14, 15),
        "ucddb": (0, 3, 5, 1),
    }.items(),
)
def test_bare_numbers_need_their_scheme(tmp_path, scheme, numbers):
    path = saved(tmp_path, timed(numbers))
    message = refusal(read_scoring, path)
    assert "--scheme" in message and scheme.lower() in message
    assert read_scoring(path, scheme=scheme).hypnogram.stages == ("wake", "light", "deep", "rem")


def test_a_scheme_must_exist_and_fit(tmp_path):
    path = saved(tmp_path, timed([0, 2, 5]))
    assert "has no stage '5'" in refusal(read_scoring, path, scheme="yasa")
    with pytest.raises(InputError, match="scheme takes aasm"):
        read_scoring(path, scheme="mine")
    assert "--scheme" in refusal(read_scoring, saved(tmp_path, timed(["W", 2, 4])))


def test_a_rare_unknown_stage_is_unscored_and_a_common_one_refused(tmp_path):
    scoring = read_scoring(saved(tmp_path, timed(["Wkae", *NIGHT[1:]])))
    assert scoring.aasm == (None, *NIGHT[1:]) and "'Wkae'" in scoring.warnings[0]
    for text in (timed(NIGHT), "onset_s,stage\n0,W\n600,N2\n3000,R\n3300,W\n"):
        assert "'NREM'" in refusal(read_scoring, saved(tmp_path, text.replace("N2", "NREM")))


@pytest.mark.parametrize(
    "text",
    [
        "stage,duration_min\nW,1\nN2,1.5\nR,0.5\n",
        "start,end,stage\n0,60,W\n60,150,N2\n150,180,R\n",
        "start,end,stage\n23:59:00,00:00:00,W\n00:00:00,00:01:30,N2\n00:01:30,00:02:00,R\n",
        "onset,stage\n0,W\n60,N2\n150,R\n",
        "onset\tduration\ttrial_type\n0\t60\tW\n0\t0\tLights off\n60\t90\tN2\n150\t30\tR\n",
        "onset,stage\n0,W\n60,N2\n150,R\n180,end\n",
        "epoch,stage\n0,W\n30,W\n60,N2\n90,N2\n120,N2\n150,R\n",
        "epoch,stage\n1,W\n2,W\n3,N2\n4,N2\n5,N2\n6,R\n",
        "onset_s,stage\n0,W\n30.02,W\n59.97,N2\n90,N2\n120.01,N2\n150,R\n",
        "onset_s,stage\n0,W\n30,W\n30,W\n60,N2\n90,N2\n120,N2\n150,R\n",
        "1 W\n2 W\n3 N2\n4 N2\n5 N2\n6 R\n",
        "W\nW\nN2\nN2\nN2\nR\n",
        "Hypnogram\nWake\nWake\nStage 2\nStage 2\nStage 2\nREM\n",
    ],
)
def test_lists_of_epochs_runs_and_changes(tmp_path, text):
    assert read_scoring(saved(tmp_path, text)).aasm == ("W", "W", "N2", "N2", "N2", "R")


@pytest.mark.parametrize("epoch_s", [4, 20, 30.72, 60])
def test_any_epoch_length(tmp_path, epoch_s):
    bare = read_scoring(saved(tmp_path, "\n".join(NIGHT)), epoch_s=epoch_s)
    rows = [(round(i * epoch_s, 2), stage) for i, stage in enumerate(NIGHT)]
    for scoring in (bare, read_scoring(saved(tmp_path, table(("onset_s", "stage"), *rows)))):
        assert scoring.hypnogram.duration_s == pytest.approx(epoch_s * len(NIGHT))
        assert scoring.hypnogram.sleep_s == pytest.approx(epoch_s * 68)


def test_missing_rows_are_unscored(tmp_path):
    lines = timed(NIGHT).splitlines()
    scoring = read_scoring(saved(tmp_path, "\n".join(lines[:21] + lines[25:])))
    assert scoring.aasm == (*NIGHT[:20], *[None] * 4, *NIGHT[24:])
    assert "2 min" in scoring.warnings[0]


def test_several_scorers_or_nights_must_be_chosen_between(tmp_path):
    rows = [(who, i + 1, x, "W") for who in "ab" for i, x in enumerate(NIGHT)]
    path = saved(tmp_path, table(("subject", "epoch", "expert", "device"), *rows))
    assert "--subject" in refusal(read_scoring, path)
    assert "--column" in refusal(read_scoring, path, subject="b")
    assert read_scoring(path, subject="b", column="Expert").aasm == tuple(NIGHT)
    twice = saved(tmp_path, timed(NIGHT) + timed(NIGHT[::-1]))
    assert "two stages for the same time" in refusal(read_scoring, twice)


def test_event_words(tmp_path):
    apneas = [
        "Obstructive Apnea",
        "Obst. Apnea",
        "OBS Apnea",
        "Apnea Obstructive",
        "obstructiveapnea",
        "A. Obstructive",
        "A. Centrale",
        "A. Mixte",
        "a. obstruktiv",
        "a. zentral",
        "a. gemischt",
        "APNEA-CENTRAL",
        "Apnoea",
    ]
    hypopneas = ["Hypopnea", "Hypopnée", "hypopnoe", "Obstructive Hypopnea", "HYP-C"]
    others = ["Désat", "Micro-éveil", "Arousal (apnea)", "Snore", "No apnea", "RERA", "Artefact"]
    rows = [(100 * i, 12, name) for i, name in enumerate([*apneas, *hypopneas, *others])]
    scoring = read_scoring(saved(tmp_path, table(("onset_s", "duration_s", "type"), *rows)))
    assert [each.kind for each in scoring.events] == ["apnea"] * 13 + ["hypopnea"] * 5
    assert scoring.hypnogram is None
    assert read_scoring(saved(tmp_path, "onset_s,duration_s,type\n")).events == ()


def test_the_stage_beside_an_event_is_not_an_epoch(tmp_path):
    header, event = "onset_s,duration_s,stage,event\n", "41,12,N2,Hypopnea\n95,20,R,Apnea\n"
    scoring = read_scoring(saved(tmp_path, header + "0,30,W,\n30,30,N2,\n" + event))
    assert (scoring.aasm, scoring.events[0]) == (("W", "N2"), Event(41, 12, HYPOPNEA))
    assert read_scoring(saved(tmp_path, header + event)).hypnogram is None


def test_noxturnal(tmp_path):
    text = (
        "Heure de début,Heure de fin,Événement,Durée,\r\n[],[],[],[s],\r\n"
        "01/02/2021 23:59:10,01/02/2021 23:59:10,Début de l'analyse,0,\r\n"
        "01/02/2021 23:59:30,02/02/2021 00:00:00,Éveil,30,\r\n"
        "02/02/2021 00:00:00,02/02/2021 00:00:30,N2,30,\r\n"
        "02/02/2021 00:00:00,02/02/2021 00:00:30,Artefact,30,\r\n"
        "02/02/2021 00:00:12,02/02/2021 00:00:32,A. Obstructive,20.088,\r\n"
        "02/02/2021 00:00:30,02/02/2021 00:01:00,REM,30,\r\n"
        "02/02/2021 00:00:33,02/02/2021 00:00:40,Micro-éveil,7.1,\r\n"
    )
    scoring = read_scoring(saved(tmp_path, text, encoding="utf-16"))
    assert (scoring.aasm, scoring.events) == (
        ("W", "N2", "R"),
        (Event(42, 20.088, cause=Cause.OBSTRUCTIVE),),
    )
    assert (scoring.start, scoring.warnings) == (datetime(2021, 2, 1, 23, 59, 30), ())


@pytest.mark.parametrize("other", ["MCAP-A1", "HYPOPNEA"])
def test_remlogic(tmp_path, other):
    text = (
        "RemLogic Event Export\nPatient:\tX\nRecording Date:\t18/01/2008\n\nEvents Included:\n"
        f"{other}\nSLEEP-REM\nSLEEP-S0\nSLEEP-S4\n\nScoring Session:\n\n"
        "Sleep Stage\tPosition\tTime [hh:mm:ss]\tEvent\tDuration[s]\tLocation\n"
        "W\tUnknown Position\t23:59:33\tSLEEP-S0\t30\tROC-LOC\n"
        "S4\tSupine\t00:00:03\tSLEEP-S4\t30\tROC-LOC\n"
        f"S4\tSupine\t00:00:20\t{other}\t17\tFlow\n"
        "R\tSupine\t00:00:33\tSLEEP-REM\t30\tROC-LOC\n"
    )
    scoring = read_scoring(saved(tmp_path, text, "n1.txt"))
    assert (scoring.aasm, scoring.start) == (("W", "N3", "R"), datetime(2008, 1, 18, 23, 59, 33))
    assert scoring.events == ((Event(47, 17, HYPOPNEA),) if other == "HYPOPNEA" else None)


def test_nsrr_xml(tmp_path):
    events = "".join(
        f"<ScoredEvent><EventType>{kind}</EventType><EventConcept>{name}</EventConcept>"
        f"<Start>{onset_s}</Start><Duration>{duration_s}</Duration>{more}</ScoredEvent>"
        for kind, name, onset_s, duration_s, more in [
            ("", "Recording Start Time", 0, 150, "<ClockTime>00.00.00 22.30.00</ClockTime>"),
            ("Respiratory|Respiratory", "Hypopnea|Hypopnea", 70.5, 14.2, ""),
            ("Respiratory|Respiratory", "SpO2 desaturation|SpO2 desaturation", 80, 20, ""),
            ("Stages|Stages", "Wake|0", 0, 60.0, ""),
            ("Stages|Stages", "Stage 4 sleep|4", 60, 30, ""),
            ("Stages|Stages", "REM sleep|5", 90, 30, ""),
            ("Stages|Stages", "Movement|6", 120, 30, ""),
        ]
    )
    text = f"<PSGAnnotation><ScoredEvents>{events}</ScoredEvents></PSGAnnotation>"
    scoring = read_scoring(saved(tmp_path, text, "night.xml"))
    assert scoring.aasm == ("W", "W", "N3", "R", None)
    assert scoring.events == (Event(70.5, 14.2, HYPOPNEA),)
    assert scoring.aligned(recording(210, datetime(2003, 5, 1, 22, 29))).aasm[2:] == scoring.aasm


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1", "gbk"])
def test_profusion_xml(tmp_path, encoding):
    stages = "".join(f"<SleepStage>{number}</SleepStage>" for number in (0, 1, 2, 4, 5, 9))
    text = (
        f'<?xml version="1.0" encoding="{encoding.removesuffix("-sig")}"?><CMPStudyConfig>'
        "<EpochLength>20</EpochLength><ScoredEvents><ScoredEvent><Name>Apnée centrale</Name>"
        "<Start>41,5</Start><Duration>11</Duration></ScoredEvent></ScoredEvents>"
        f"<SleepStages>{stages}</SleepStages></CMPStudyConfig>"
    )
    scoring = read_scoring(saved(tmp_path, text, "night.xml", encoding))
    assert (scoring.aasm, scoring.hypnogram.epoch_s) == ((*FIVE, None), 20)
    assert scoring.events == (Event(41.5, 11, cause=Cause.CENTRAL),)


@given(lead=st.integers(-len(NIGHT) + 1, 99), dated=st.booleans())
@pytest.mark.slow
def test_alignment_puts_every_epoch_at_its_own_time(tmp_path_factory, lead, dated):
    start = datetime(2024, 3, 5, 23, 30)
    text = timed(NIGHT, 30 * lead)
    if dated:
        times = (start + timedelta(seconds=30 * (lead + i)) for i in range(len(NIGHT)))
        text = table(("start", "stage"), *zip(times, NIGHT, strict=True))
    scoring = read_scoring(saved(tmp_path_factory.getbasetemp(), text))
    aligned = scoring.aligned(recording(3010, start))
    by_epoch = dict(enumerate(NIGHT, lead))
    assert aligned.aasm == tuple(map(by_epoch.get, range(100)))
    assert [stage == "unscored" for stage in aligned.hypnogram.stages] == [
        index not in by_epoch for index in range(100)
    ]
    assert aligned.aligned(recording(3010, start)).hypnogram == aligned.hypnogram


def test_alignment_across_zones_shifted_dates_and_other_nights(tmp_path):
    notes = [(0, 30, "Sleep stage R")]
    scoring = read_scoring(saved(tmp_path, edf(record_s=0, notes=notes), "scoring.edf"))
    for start, doubt in (
        (datetime(2020, 1, 15, 23, 58, 30, tzinfo=UTC), "time zone"),
        (datetime(1999, 7, 1, 23, 58, 30), "same night"),
    ):
        aligned = scoring.aligned(recording(90, start))
        assert aligned.aasm == (None, "R", None) and doubt in aligned.warnings[0]
    with pytest.raises(InputError, match="do not overlap"):
        scoring.aligned(recording(90, datetime(2020, 1, 15, 14)))
