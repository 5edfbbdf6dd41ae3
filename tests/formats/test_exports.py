"""Other programs' exports, in the variations that their layouts allow."""

import gzip
import json
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from nightwave.formats import inspect_file, read_recording, read_scoring
from nightwave.formats.vendors import known_exports
from nightwave.formats.vendors.export import TextFile
from nightwave.sleep.events import Event
from tests.formats.build import RUN_MINUTES, breathing, minutes, refusal, runs, saved, table, zipped

START = datetime(2026, 3, 4, 22, 50)
NEXT = START + timedelta(days=1)
WAVE = breathing(60, 10, size=2).round(4)
AASM = {"wake": "Wake", "light": "N2", "deep": "N3", "rem": "REM"}
APPLE = {"wake": "Awake", "light": "AsleepCore", "deep": "AsleepDeep", "rem": "AsleepREM"}


def coded(*codes):
    return dict(zip(AASM, codes, strict=True))


def steps(codes, step_s):
    return [codes[stage] for begin, end, stage in runs() for _ in range((end - begin) // step_s)]


def domino(kind, *rows, start="04.03.2026 22:50:07", name="FlowD\\flow"):
    head = f"Signal ID: {name}\nStart Time: {start}\nUnit: s\nSignal Type: {kind}\nRate: 30 s\n\n"
    return head + "".join(f"{row}\n" for row in rows)


def profile(form):
    stages = steps(coded("Wach", "Stadium 2", "N4", "Rem"), 30)
    rows = (f"{START + timedelta(seconds=30 * i):{form}},000; {x}" for i, x in enumerate(stages))
    return domino("Discret", *rows, name="SchlafProfil\\profil")


def apple_rows(start=START, source="Watch"):
    return [
        (source, f"{a} +0100", f"{b} +0100", f"HKCategoryValueSleepAnalysis{APPLE[x]}")
        for a, b, x in runs(start)
    ]


def apple(*rows):
    return table(("sourceName", "startDate", "endDate", "value"), *rows)


def apple_xml(*rows):
    steps_record = ' <Record type="HKQuantityTypeIdentifierStepCount" value="9"/>\n'
    records = "".join(
        f' <Record type="HKCategoryTypeIdentifierSleepAnalysis" sourceName="{by}" '
        f'startDate="{a}" endDate="{b}" value="{x}">\n </Record>\n'
        for by, a, b, x in rows
    )
    head = '<?xml version="1.0"?>\n<!DOCTYPE HealthData [\n]>\n<HealthData>\n'
    return f"{head}{steps_record * 99}{records}</HealthData>"


def fitbit(*starts):
    names = {"wake": "AWAKE", "light": "LIGHT", "deep": "DEEP", "rem": "REM"}
    rows = [
        (i, names[x], "-05:00", f"{a}+0000", f"{b}+0000")
        for i, start in enumerate(starts)
        for a, b, x in runs(start)
    ]
    return table(
        (
            "sleep_id",
            "sleep_stage_type",
            "start_utc_offset",
            "sleep_stage_start",
            "sleep_stage_end",
        ),
        *rows[::-1],
    )


def intervals(header, codes, write=datetime.isoformat, starts=(START,)):
    rows = [(write(a), write(b), codes[x]) for start in starts for a, b, x in runs(start)]
    return table(header.split(","), *rows)


def oura(*starts, separator=";"):
    digits = "".join(steps(coded(*"4213"), 30))
    rows = [(f"{start.isoformat()}+01:00", "long_sleep", "4422", digits) for start in starts]
    header = ("bedtime_start", "type", "sleep_phase_5_min", "sleep_phase_30_sec")
    return table(header, *rows, ("2026-01-01T14:00:00+01:00", "rest", "", ""), separator=separator)


def withings(*starts):
    states = steps(coded(0, 1, 2, 3), 60)
    parts = [
        (start + timedelta(minutes=i), states[i : i + 50])
        for start in starts
        for i in range(0, len(states), 50)
    ]
    rows = [(f"{at.isoformat()}+01:00", f'"{[60] * len(part)}"', f'"{part}"') for at, part in parts]
    return table(("start", "duration", "value"), *rows[::-1])


def luna(row, start=None):
    return "".join(row(a, b, AASM[x]) + "\n" for a, b, x in runs(start))


def unix_ms(moment):
    return round(moment.replace(tzinfo=UTC).timestamp() * 1000)


VISBRAIN = "*Duration_sec\t15060.0\n*Datafile\tnight.edf\n" + table(
    *((AASM[x], float(b)) for _, b, x in runs()), separator="\t"
)
GARMIN = "startGMT,endGMT,activityLevel", coded(3.0, 1.0, 0.0, 2.0)
CONNECT = "start_time,end_time,stage", coded(7, 4, 5, 6)
SCORINGS = {
    "domino undated.txt": profile("%H:%M:%S"),
    "domino dated.txt": profile("%d.%m.%Y %H:%M:%S"),
    "luna header.txt": "# W | wake\nclass\tinstance\tchannel\tstart\tstop\tmeta\n"
    + luna(lambda a, b, x: f"{x}\t.\t.\t{a}\t{b}\t."),
    "luna durations.annot": luna(lambda a, b, x: f"{x} {a} +{b - a}"),
    "luna epochs.annot": luna(lambda a, b, x: f"{x}\t.\te:{a // 30 + 1}\te:{b // 30}"),
    "luna elapsed.annot": luna(
        lambda a, b, x: f"{x}\t.\t.\t0+{timedelta(seconds=a)}\t0+{timedelta(seconds=b)}\t."
    ),
    "luna clock.annot": "start_hms\t22.49.00\t.\t.\t.\t.\n"
    + luna(lambda a, b, x: f"SleepStage\t{x}\t.\t{a:%H:%M:%S}\t{b:%H:%M:%S}\t.", START),
    "luna dated.annot": luna(
        lambda a, b, x: f"{x}\t.\t.\t{a:%d-%m-%y-%H:%M:%S}\t{b:%d-%m-%y-%H:%M:%S}\t.", START
    ),
    "luna open.annot": luna(lambda a, b, x: f"{x}\t.\t.\t{a}\t{'...' if b < 15_060 else b}\t."),
    "visbrain.txt": VISBRAIN,
    "visbrain titled.csv": "Stage,Duration\n" + VISBRAIN.replace("\t", ","),
    "elan.hyp": "time_base 30.000000\nsampling_period 0.0039\nepoch_nb 502\nepoch_list\n"
    + table(*zip(steps(coded(0, 2, 4, 5), 30))),
    "apple.csv": apple(*apple_rows()),
    "apple.xml": apple_xml(*apple_rows()),
    "apple words.csv": intervals(
        "Start,End,Value", coded("Awake", "Core", "Deep", "REM"), str
    ).replace("\n", f"\n{START},{START + timedelta(hours=4)},In Bed\n", 1),
    "apple numbers.csv": intervals(
        "startDate,endDate,value,type", coded(*(f"{n},SleepAnalysis" for n in (2, 3, 4, 5)))
    ),
    "fitbit.csv": fitbit(START),
    "garmin.csv": intervals(*GARMIN),
    "health connect.csv": intervals(*CONNECT),
    "health connect unix.csv": intervals(
        "stage_start_time,stage_end_time,stage_type", coded(1, 4, 5, 6), unix_ms
    ),
    "oura.csv": oura(START),
    "withings.csv": withings(START),
}
SAVED_AS = {
    "as it is": lambda text: text,
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "marked": lambda text: (text + "\n\n").encode("utf-8-sig"),
}


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize("name", SCORINGS)
@pytest.mark.slow
def test_one_night_from_each_export(tmp_path, name, form):
    path = saved(tmp_path, SAVED_AS[form](SCORINGS[name]), name)
    assert minutes(read_scoring(str(path))) == RUN_MINUTES
    claims = [each.name for each in known_exports() if each.recognises(TextFile(path, path))]
    assert len(claims) == 1 and name[:4] in claims[0].lower()
    assert "nightwave stats" in refusal(read_recording, path)


@pytest.mark.parametrize(
    "text",
    [
        apple(*apple_rows(NEXT + timedelta(days=400)), *apple_rows()),
        apple_xml(*apple_rows(), *apple_rows(NEXT)),
        fitbit(NEXT, START),
        intervals(*GARMIN, starts=(START, NEXT)),
        intervals(*CONNECT, starts=(START, START + timedelta(hours=15))),
        oura(NEXT, START, separator=","),
        withings(START, NEXT + timedelta(days=90)),
    ],
    ids=lambda text: text[:12],
)
def test_several_nights_are_offered_one_by_one(tmp_path, text):
    path = saved(tmp_path, text)
    assert "2 nights" in refusal(read_scoring, path) and "--night" in refusal(
        read_scoring, path, night=3
    )
    nights = inspect_file(path).nights
    assert [each.duration_s for each in nights] == [15_060] * 2
    for each in nights:
        scoring = read_scoring(path, night=each.number)
        assert minutes(scoring) == RUN_MINUTES
        assert scoring.start == each.start


def test_apples_time_in_bed_and_second_source(tmp_path):
    in_bed = ("Phone", "2026-03-04 22:30:00 +0100", "2026-03-05 03:06:00 +0100", "InBed")
    app = ("An app", *in_bed[1:3], "HKCategoryValueSleepAnalysisAsleepUnspecified")
    archive = {"export/export.xml": apple_xml(in_bed, app, *apple_rows()), "export/cda.xml": "<a/>"}
    scoring = read_scoring(zipped(tmp_path / "export.zip", archive))
    assert minutes(scoring) == RUN_MINUTES | {"unscored": 25} and "'An app'" in scoring.warnings[0]
    path = saved(tmp_path, apple(*apple_rows(), *apple_rows(source="Ring")))
    assert "--subject" in refusal(read_scoring, path)
    assert minutes(read_scoring(path, subject="ring")) == RUN_MINUTES
    assert "'Asleep'" in refusal(read_scoring, saved(tmp_path, apple(in_bed, app)))


def test_other_numbers_under_health_connects_titles_need_their_scheme(tmp_path):
    path = saved(tmp_path, intervals(CONNECT[0], coded(0, 2, 4, 5)))
    assert "--scheme" in refusal(read_scoring, path)
    assert minutes(read_scoring(path, scheme="rk")) == RUN_MINUTES


def test_visbrain_in_a_workbook_and_with_a_description(tmp_path):
    book = openpyxl.Workbook()
    for line in VISBRAIN.splitlines():
        book.active.append(line.split("\t"))
    book.save(tmp_path / "night.xlsx")
    assert minutes(read_scoring(tmp_path / "night.xlsx")) == RUN_MINUTES
    saved(tmp_path, "time 5\nW 5\nN1 3\nN2 2\nN3 1\nREM 0\nArt -1\n", "old_description.txt")
    path = saved(tmp_path, table(*zip(steps(coded(5, 2, 1, 0), 5))), "old.txt")
    assert minutes(read_scoring(path)) == RUN_MINUTES


def test_dominos_events_cross_midnight_and_settle_the_date(tmp_path):
    rows = (
        "04.03.2026 23:59:50,250-00:00:08,500; 18;Gemischte Apnoe; N2",
        "05.03.2026 01:00:00,000-05.03.2026 01:00:30,000; 30;Flusslimitation; N2",
        "05.03.2026 05:50:07,000-05:50:19,000; 12;Hypopnoe; Wach",
    )
    text = domino("Impuls", *rows, start="3/4/2026 10:50:07 PM")
    scoring = read_scoring(saved(tmp_path, text))
    assert scoring.events == (Event(4183.25, 18.25, cause="mixed"), Event(25_200, 12, "hypopnea"))
    assert (scoring.hypnogram, scoring.start, scoring.warnings) == (
        None,
        START.replace(second=7),
        (),
    )
    assert read_scoring(saved(tmp_path, domino("Impuls"))).events == ()


def test_oscars_nights_and_codes(tmp_path):
    codes = (
        "Obstructive",
        "ClearAirway",
        "Apnea",
        "CentralHypopnea",
        "RERA",
        "FLG",
        "VSnore2",
        "EPAP",
    )
    rows = [
        ((start + timedelta(minutes=40 * i)).isoformat(), start.day, code, "12.00")
        for start in (START, NEXT)
        for i, code in enumerate(codes)
    ]
    path = saved(tmp_path, table(("DateTime", "Session", "Event", "Data/Duration"), *rows))
    assert "2 nights" in refusal(read_scoring, path)
    scoring = read_scoring(path, night=2)
    assert [each.cause for each in scoring.events] == ["obstructive", "central", None, "central"]
    assert (scoring.start, scoring.warnings) == (NEXT - timedelta(seconds=12), ())


def test_lunas_events_have_their_cause(tmp_path):
    text = "apnea\tobstructive\tFlow\t10\t25\t.\napnea:central\t.\t.\t50\t+11\t.\n"
    text += "arousal\t.\t.\t61\t65\t.\n"
    events = read_scoring(saved(tmp_path, text, "night.annot")).events
    assert events == (Event(10, 15, cause="obstructive"), Event(50, 11, cause="central"))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.txt", domino("Analog", "22:50:07,000; 96", name="SpO2"), "curve 'SpO2'"),
        ("a.txt", profile("%H:%M:%S") + "what is this\n", "line 509"),
        (
            "a.csv",
            "Date,Session Count,Start,End,Total Time,AHI\n2026-03-04,1,x,y,7:00,2\n",
            "'Details'",
        ),
        ("a.annot", "W\t.\t.\t30\t0\t.\n", "line 1"),
        ("a.txt", VISBRAIN + "N2\t12\n", "line 14"),
        ("a.csv", intervals(GARMIN[0], coded(0.41, 1.7, 0.2, 3)), "sleepMovement"),
        (
            "a.csv",
            "bedtime_start,sleep_phase_5_min\n2026-03-04T22:50:00,4.44222E+83\n",
            "spreadsheet",
        ),
        ("a.csv", withings(START).replace("3,", "63,"), "no stage '63'"),
        ("a.csv", fitbit(START).replace("LIGHT", "ASLEEP"), "--label ASLEEP=light"),
        ("a.xml", apple_xml(), "no sleep records"),
        ("a.csv", '[\n {"dateOfSleep": "2026-03-05"}]', "JSON"),
    ],
    ids=lambda value: value[:12],
)
def test_an_export_that_cannot_be_read_says_why(tmp_path, name, text, cause):
    assert cause in refusal(read_scoring, saved(tmp_path, text, name))


def biopac(titles, counts, row, separator="\t"):
    head = "night.acq\nRecording on: 2026-03-04 22:50:00.000\n100 msec/sample\n"
    head += "2 channels\nECG100C\nmV\nRSP100C\nVolts\n"
    rows = [line for line in (titles, counts) if line] + [row(i, x) for i, x in enumerate(WAVE)]
    return head + table(*((*each, "") for each in rows), separator=separator)


def opensignals(*devices, rows):
    about = {
        f"00:{i}": {"sampling rate": 10, "date": "2026-3-4", "time": "22:50:0.0", "position": i}
        | each
        for i, each in enumerate(devices)
    }
    return f"# OpenSignals Text File Format\n# {json.dumps(about)}\n# EndOfHeader\n" + table(
        *rows, separator="\t"
    )


def history(*entities):
    rows = [
        (name, x, f"{(START + timedelta(seconds=i / rate_hz)).isoformat()}Z")
        for name, rate_hz, values in entities
        for i, x in enumerate(values)
    ]
    return table(("entity_id", "state", "last_changed"), *rows)


PLUX = {"column": ["nSeq", "DI", "CH1", "CH2"], "sensor": ["ECG", "RESPIRATION"]}
RECORDINGS = {
    "biopac": biopac(
        ("sec", "CH1", "CH2"), ("", "600 samples", "600 samples"), lambda i, x: (i / 10, 1, x), ","
    ),
    "biopac, no time": biopac(("CH1", "CH2"), (600, 600), lambda i, x: (1, x)),
    "biopac, no titles": biopac((), (), lambda i, x: (i * 100, 1, x)),
    "biopac, decimal commas": biopac(
        ("min", "CH1", "CH2"),
        ("", 600, 600),
        lambda i, x: (str(i / 600).replace(".", ","), 1, str(x).replace(".", ",")),
    ),
    "opensignals": opensignals(PLUX, rows=[(i, 0, 5, x, "") for i, x in enumerate(WAVE)]),
    "opensignals, two devices": opensignals(
        {"column": ["nSeq", "A1"], "sensor": ["SpO2"]},
        PLUX,
        rows=[(i % 16, 70, i, 0, 5, x) for i, x in enumerate(WAVE)],
    ),
    "home assistant": history(
        ("sensor.bed_breath_rate", 0.1, [14] * 6), ("sensor.bed_breath_phase", 10, WAVE)
    ),
    "home assistant, one entity": history(("sensor.strain", 10, WAVE)),
}


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize("name", RECORDINGS)
def test_breathing_from_each_export(tmp_path, name, form):
    path = saved(tmp_path, SAVED_AS[form](RECORDINGS[name]))
    recording = read_recording(path)
    assert (recording.rate_hz, recording.start.replace(tzinfo=None), len(recording.signals)) == (
        10,
        START,
        1,
    )
    assert_allclose(recording.values, WAVE, atol=1e-6)
    assert "holds signals" in refusal(read_scoring, path)


def test_opensignals_counter_shows_lost_samples(tmp_path):
    rows = [(i % 16, 0, 5, x) for i, x in enumerate(WAVE) if not 100 <= i < 113]
    recording = read_recording(saved(tmp_path, opensignals(PLUX, rows=rows)), channel="CH2")
    assert_allclose(recording.values, [*WAVE[:100], *[np.nan] * 13, *WAVE[113:]], atol=1e-6)


def test_two_beds_in_home_assistant_are_never_mixed(tmp_path):
    text = history(
        ("sensor.left_breath_phase", 10, WAVE),
        ("sensor.left_heart_rate", 0.05, [50, "unavailable", 52]),
        ("sensor.right_breath_phase", 10, -WAVE),
        ("sensor.right_heart_rate", 0.05, [70, 71, 72]),
    )
    path = saved(tmp_path, text)
    message = refusal(read_recording, path)
    assert (
        "left_breath_phase" in message
        and "right_breath_phase" in message
        and "--channel" in message
    )
    left, pulse = read_recording(path, channel="left_breath_phase").signals
    assert_allclose(left.values, WAVE, atol=1e-6)
    assert_array_equal(pulse.values, np.repeat([50, np.nan, 52], 20))


def test_bids_finds_its_sidecars(tmp_path):
    name = "sub-01_task-sleep_run-1_physio.tsv.gz"
    rows = gzip.compress(table(*((1, x, "n/a") for x in WAVE), separator="\t").encode())
    path = saved(tmp_path, rows, f"set/sub-01/func/{name}")
    assert "sidecar" in refusal(read_recording, path)
    assert_allclose(read_recording(path, channel="column 2", rate_hz=10).values, WAVE, atol=1e-6)
    sidecar = json.dumps(
        {"SamplingFrequency": 50, "Columns": ["cardiac", "respiratory", "trigger"]}
    )
    saved(tmp_path, sidecar, "set/task-sleep_physio.json")
    saved(tmp_path, '{"SamplingFrequency": 10}', "set/sub-01/sub-01_task-sleep_physio.json")
    saved(tmp_path, '{"SamplingFrequency": 7}', "set/sub-01/sub-01_task-rest_physio.json")
    archive = zipped(tmp_path / "run.zip", {name: rows, name.replace("tsv.gz", "json"): sidecar})
    for file, rate_hz in ((path, 10), (archive, 50)):
        recording = read_recording(file)
        assert (recording.channels, recording.rate_hz) == (("respiratory",), rate_hz)
        assert_allclose(recording.values, WAVE, atol=1e-6)


def test_bids_events_take_their_stages_from_the_sidecar(tmp_path):
    rows = [(a, b - a, coded(4, 1, 2, 3)[x]) for a, b, x in runs()]
    path = saved(
        tmp_path, table(("onset", "duration", "stage"), *rows, separator="\t"), "sub-1_events.tsv"
    )
    levels = {"4": "Wake", "1": "N2", "2": "N3", "3": "REM"}
    saved(tmp_path, json.dumps({"stage": {"Levels": levels}}), "sub-1_events.json")
    assert minutes(read_scoring(path)) == RUN_MINUTES


def test_phyphox_pauses_are_gaps(tmp_path):
    clock = "event,experiment time,system time\nSTART,0,1772661000\n"
    clock += "PAUSE,30,1772661030\nSTART,30,1772661050\n"
    data = table(("Time (s)", "Acceleration z (m/s^2)"), *((i / 10, x) for i, x in enumerate(WAVE)))
    path = zipped(tmp_path / "phone.zip", {"Raw Data.csv": data, "meta/time.csv": clock})
    recording = read_recording(path)
    assert recording.start == datetime.fromtimestamp(1_772_661_000, UTC)
    assert_allclose(recording.values, np.insert(WAVE, 300, [np.nan] * 200), atol=1e-6)


def test_verniers_data_sets_are_chosen_between(tmp_path):
    header = [f"Data Set {n}:{name}" for n in (1, 2) for name in ("Time(s)", "Force(N)")]
    rows = [(i / 10, x, *((i / 5, -x) if i < 300 else ("", ""))) for i, x in enumerate(WAVE)]
    path = saved(tmp_path, table(header, *rows))
    assert "2 data sets" in refusal(read_recording, path)
    recording = read_recording(path, channel="Data Set 2:Force(N)")
    assert (recording.rate_hz, len(recording.values), recording.sensor) == (5, 300, "belt")


@pytest.mark.parametrize(
    ("header", "form", "off", "step_s"),
    [
        (
            "Time,Oxygen Level,Pulse Rate,Motion,O2 Reminder,PR Reminder",
            "%H:%M:%S %b %d %Y",
            "--,--",
            4,
        ),
        ("Time,Oxygen Level,Pulse Rate,Motion", "%H:%M:%S %d/%m/%Y", "--,--", 2),
        (
            "Time,SpO2(%),Pulse Rate(bpm),Motion,SpO2 Reminder,PR Reminder,",
            '"%I:%M:%S%p %b %d, %Y"',
            "255,65535",
            1,
        ),
        (
            "Zeit,Sauerstoffgehalt,Pulsschlag,Bewegung,O₂-Erinnerung,PR-Erinnerung",
            "%H:%M:%S %b %d %Y",
            "--,--",
            4,
        ),
    ],
)
def test_wellue(tmp_path, header, form, off, step_s):
    start, levels = datetime(2026, 3, 4, 23, 59), [97, 96, 91, None, 88, 95] * 20
    rows = [
        (
            f"{start + timedelta(seconds=i * step_s):{form}}",
            f"{x},61" if x else off,
            *"0" * (header.strip(",").count(",") - 2),
        )
        for i, x in enumerate(levels)
    ]
    recording = read_recording(saved(tmp_path, table([header], *rows)))
    spo2, pulse = recording.signals
    assert (recording.start, spo2.kind, pulse.kind, spo2.rate_hz) == (
        start,
        "spo2",
        "pulse",
        1 / step_s,
    )
    assert_array_equal(spo2.values, [x or np.nan for x in levels])
    assert np.isnan(recording.values).all() and recording.warnings == ()
