"""A table of unknown layout is read only if its times, labels and rows are accounted for."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nightwave.formats import read_recording, read_scoring, read_table
from nightwave.sleep.events import Event
from tests.formats.build import NIGHT, RUN_MINUTES, breathing, minutes, refusal, runs, saved, table

START = datetime(2026, 3, 14, 22, 50)
WAVE = breathing(60, 5, size=2).round(4)


def listing(header, row, start=None):
    return table(*([header.split(",")] if header else []), *(row(*run) for run in runs(start)))


def clock(seconds):
    return timedelta(seconds=seconds)


LISTINGS = {
    "ends": listing("stage,end_s", lambda a, b, x: (x, b)),
    "ends in minutes": listing("stop (min),stage", lambda a, b, x: (b / 60, x)),
    "ends and durations": listing("end,duration,stage", lambda a, b, x: (b, b - a, x)),
    "durations as clock times": listing("stage,duration", lambda a, b, x: (x, clock(b - a))),
    "a bare unit": listing("stage,minutes", lambda a, b, x: (x, (b - a) // 60)),
    "unnamed ends": listing("", lambda a, b, x: (a + 300, b + 300, x)),
    "unnamed, stage first": listing("", lambda a, b, x: (x, a, b - a)),
    "unnamed clocks": listing("", lambda a, b, x: (a, b, x), START),
    "unnamed, with a counter": table(*((i, a, b - a, x) for i, (a, b, x) in enumerate(runs()))),
    "unknown names": listing("von,bis,Phase", lambda a, b, x: (a.time(), b.time(), x), START),
    "prefixed names": listing("seg_start,seg_len,seg_type", lambda a, b, x: (a, b - a, x)),
    "seconds beside a clock": listing(
        "dateTime,level,seconds", lambda a, b, x: (a, x, (b - a).seconds), START
    ),
    "minutes without a unit": listing(
        "start,duration,stage", lambda a, b, x: (a, (b - a).seconds // 60, x), START
    ),
    "ends that overrule": listing(
        "start,end,duration,stage", lambda a, b, x: (a, b, (b - a).seconds / 7, x), START
    ),
    "epochs from and to": listing("epoch,length,stage", lambda a, b, x: (a // 30 + 1, b - a, x)),
}


@pytest.mark.parametrize("name", LISTINGS)
def test_times_that_their_names_or_numbers_account_for(tmp_path, name):
    assert minutes(read_scoring(saved(tmp_path, LISTINGS[name]))) == RUN_MINUTES


@pytest.mark.parametrize(
    ("text", "named", "options"),
    [
        (
            listing("", lambda a, b, x: (x, b)),
            "'column 2'.*--end-column",
            {"end_column": "column 2"},
        ),
        (
            listing("", lambda a, b, x: (x, b - a)),
            "--duration-column",
            {"duration_column": "column 2"},
        ),
        (
            listing("stage,secs_in_stage", lambda a, b, x: (x, b - a)),
            "'secs_in_stage'",
            {"duration_column": "secs_in_stage"},
        ),
        (
            listing("Stage,Duration", lambda a, b, x: (x, b)),
            "only rises.*--end-column",
            {"end_column": "Duration"},
        ),
        (
            listing("stage,duration", lambda a, b, x: (x, (b - a) // 60)),
            "4.18 min.*--epoch 60",
            {"epoch_s": 60},
        ),
        (
            listing("start,end,stage", lambda a, b, x: (a // 30, b // 30, x)),
            "no unit.*--epoch",
            {"epoch_s": 30},
        ),
        (
            listing("stage,epochs", lambda a, b, x: (x, (b - a) // 30)),
            "'epochs'",
            {"duration_column": "epochs", "epoch_s": 30},
        ),
        (
            table(*([x] for a, b, x in runs() for _ in range(0, b - a, 4))),
            "31 h.*--epoch",
            {"epoch_s": 4},
        ),
        (
            table(
                ("second", "stage"), *enumerate(x for a, b, x in runs() for _ in range(b - a))
            ).replace("second", "n", 1),
            "--epoch 1",
            {"epoch_s": 1},
        ),
        (
            listing("start,end,stage", lambda a, b, x: (a, b, x.replace("light", "NREM"))),
            "--label NREM=light",
            {"labels": {"nrem": "light"}},
        ),
        (
            table(
                ("start", "end", "stage", "scorer"),
                *((*run, who) for who in "AB" for run in runs()),
            ),
            "'A', 'B'.*--subject",
            {"subject": "B"},
        ),
        (
            table(
                ("night", "start", "end", "stage"), *((n, *run) for n in (7, 8) for run in runs())
            ),
            "2 nights.*--night",
            {"night": 8},
        ),
    ],
    ids=lambda value: str(value)[:16],
)
@pytest.mark.slow
def test_what_is_not_accounted_for_is_named_with_the_option_that_settles_it(
    tmp_path, text, named, options
):
    path = saved(tmp_path, text)
    assert re.search(named, refusal(read_scoring, path))
    assert minutes(read_scoring(path, **options)) == RUN_MINUTES


def test_a_night_that_passes_in_seconds_is_refused(tmp_path):
    text = listing("stage,end_s", lambda a, b, x: (x, f"{b / 1000:.3f}"))
    assert "no night" in refusal(read_scoring, saved(tmp_path, text))


def test_changes_of_stage_by_epoch_number_or_by_a_time_that_may_be_the_end(tmp_path):
    changes = listing("epoch,stage", lambda a, b, x: (a // 30 + 1, x))
    assert minutes(read_scoring(saved(tmp_path, changes))) == RUN_MINUTES | {"wake": 16.5}
    path = saved(tmp_path, listing("Stage,Time", lambda a, b, x: (x, b)))
    assert "end_column" in read_scoring(path).warnings[0]
    assert minutes(read_scoring(path, end_column="time")) == RUN_MINUTES


ONSETS_S = [400 * i + 7 * (i % 5) + 600 for i in range(12)]
EVENTS = [
    (onset_s, 10 + i, ("Hypopnea", "Central Apnea")[i % 2]) for i, onset_s in enumerate(ONSETS_S)
]


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("start,end,event,stage", lambda a, d, x: (a, a + d, x, "N2"), {}),
        ("onset_s,duration_s,stage,type", lambda a, d, x: (a, d, ("N2", "R")[d % 2], x), {}),
        (
            "onset_s,duration_s,kind,cause",
            lambda a, d, x: (a, d, x.split()[-1], "central" * (d % 2)),
            {},
        ),
        ("", lambda a, d, x: (a, a + d, x, "N2"), {}),
        ("", lambda a, d, x: (a, d, x, "N2"), {"duration_column": "column 2"}),
        (
            "onset,event time (s),event",
            lambda a, d, x: (a, d, x),
            {"duration_column": "event time"},
        ),
        (
            "onset,duration,event",
            lambda a, d, x: (a, d, x.replace(" Apnea", "")),
            {"labels": {"Central": "central apnea"}},
        ),
    ],
)
def test_an_event_list_stays_one_and_loses_nothing(tmp_path, header, row, options):
    path = saved(
        tmp_path, table(*([header.split(",")] if header else []), *(row(*each) for each in EVENTS))
    )
    if options:
        assert "--" + next(iter(options)).replace("_", "-").rstrip("s") in refusal(
            read_scoring, path
        )
    scoring = read_scoring(path, **options)
    assert scoring.hypnogram is None
    assert scoring.events == tuple(
        Event(a, d, *(("apnea", "central") if d % 2 else ("hypopnea",))) for a, d, _ in EVENTS
    )


def test_arousals_with_their_stage_are_no_hypnogram(tmp_path):
    rows = [(onset_s, duration_s, "Arousal", "N2") for onset_s, duration_s, _ in EVENTS]
    path = saved(tmp_path, table(("onset", "duration", "event", "stage"), *rows))
    assert "no sleep stages or breathing events among 'Arousal'" in refusal(read_scoring, path)


def test_a_dropped_label_is_named_unless_it_is_known_to_be_something_else(tmp_path):
    rows = [*EVENTS, (5, 20, "Atempause"), (50, 3, "Arousal"), (90, 9, "Snore")]
    path = saved(tmp_path, table(("onset_s", "duration_s", "type"), *rows))
    (warning,) = read_scoring(path).warnings
    assert "'Atempause' (1)" in warning and "Snore" not in warning
    assert read_scoring(path, labels={"Atempause": "ignore"}).warnings == ()
    assert len(read_scoring(path, labels={"Atempause": "apnea"}).events) == 13


def test_events_noted_beside_epochs_are_named(tmp_path):
    codes = ("OA", "X", "X", "")
    rows = [(30 * i, stage.strip("N"), codes[i % 4]) for i, stage in enumerate(NIGHT)]
    scoring = read_scoring(saved(tmp_path, table(("onset_s", "stage", "resp"), *rows)))
    assert (scoring.aasm, scoring.events) == (tuple(NIGHT), None)
    assert "'resp'" in scoring.warnings[0]


@pytest.mark.parametrize("column", ["sensor", "topic", "what"])
@pytest.mark.parametrize("in_turn", [True, False])
def test_entities_in_one_column_are_channels(tmp_path, column, in_turn):
    rows = [(i / 5, "bed/chest", x) for i, x in enumerate(WAVE)] + [
        (i + 0.1, "bed/spo2", 90 + i % 7) for i in range(60)
    ]
    path = saved(tmp_path, table(("time_s", column, "value"), *(sorted(rows) if in_turn else rows)))
    chest, spo2 = read_recording(path).signals
    assert (chest.rate_hz, spo2.rate_hz, spo2.values[:3].tolist()) == (5, 1, [90, 91, 92])
    assert_allclose(chest.values, WAVE, atol=1e-6)


@pytest.mark.parametrize(
    ("header", "names", "options"),
    [
        ("time_s,device,value", "AB", {}),
        ("time_s,device_id,resp", "12", {}),
        ("time_s,who,resp", ("Ann", "Bo"), {}),
        ("n,patient,resp", ("Ann", "Bo"), {"rate_hz": 5}),
    ],
)
def test_two_sleepers_are_chosen_between(tmp_path, header, names, options):
    rows = [
        (i / 5, name, x * sign)
        for i, x in enumerate(WAVE)
        for name, sign in zip(names, (-1, 1), strict=True)
    ]
    path = saved(tmp_path, table(header.split(","), *rows))
    message = refusal(read_recording, path, **options)
    assert f"'{names[0]}', '{names[1]}'" in message and "--channel" in message
    assert_allclose(read_recording(path, channel=names[1], **options).values, WAVE, atol=1e-6)


def test_a_column_of_states_parts_nothing(tmp_path):
    rows = [
        (i / 5, x, "in" if x > 0 else "out", "ok" if i % 9 else "weak") for i, x in enumerate(WAVE)
    ]
    path = saved(tmp_path, table(("time_s", "resp", "type", "quality"), *rows))
    assert_allclose(read_recording(path).values, WAVE, atol=1e-6)


@pytest.mark.parametrize("first", [0, 1])
def test_a_count_and_a_total_are_no_samples(tmp_path, first):
    rows = [
        ("time_s", "resp"),
        ("", len(WAVE)),
        *((i / 5, x) for i, x in enumerate(WAVE)),
        ("", -9e4),
    ]
    recording = read_recording(saved(tmp_path, table(*(row[first:] for row in rows))), rate_hz=5)
    assert_allclose(recording.values, WAVE, atol=1e-6)
    assert "'300' on line 2" in recording.warnings[0]


@pytest.mark.parametrize(("name", "step"), [("uptime", 0.2), ("seq", 1)])
def test_a_rising_column_shows_the_gaps_wherever_it_stands(tmp_path, name, step):
    rows = [(x, i % 3, 7, round(i * step, 1)) for i, x in enumerate(WAVE) if not 100 <= i < 150]
    recording = read_recording(saved(tmp_path, table(("resp", "a", "b", name), *rows)), rate_hz=5)
    assert_allclose(recording.values, [*WAVE[:100], *[np.nan] * 50, *WAVE[150:]], atol=1e-6)


def test_names_in_a_table_of_words(tmp_path):
    text = "record,name\n#1042,Jose\u0301\u00a0 Ruiz\u200b\n# 7,Old Row\n#MR-17,Bo\n"
    found = read_table(saved(tmp_path, text), expect=["name"])
    assert found.rows() == [
        {"record": "#1042", "name": "José Ruiz"},
        {"record": "#MR-17", "name": "Bo"},
    ]
    assert "line 3" in found.warnings[0]
    polish = read_table(saved(tmp_path, "id,name\n1,Michał\n", encoding="cp1250"))
    assert "guessed" in polish.warnings[0]
