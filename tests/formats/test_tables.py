"""A table gives the same reading however it was saved."""

import re
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from nightwave.errors import InputError
from nightwave.formats import read_recording, read_scoring, read_table
from nightwave.formats.tables.numbers import parse_numbers
from tests.formats.build import NIGHT, breathing, refusal, saved, table

WAVE = breathing(60, 5, size=2).round(4)
RECORDING = table(("time_s", "resp"), *((i / 5, x) for i, x in enumerate(WAVE)))
HYPNOGRAM = table(("onset_s", "stage"), *((30 * i, each) for i, each in enumerate(NIGHT)))


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def below_header(line):
    return lambda text: text.replace("\n", f"\n{line}\n", 1)


def grouped(mark):
    def change(text):
        text = text.replace(",", ";").replace(".", ",")
        return re.sub(r"(?m)^(\d)(\d{3})\b", rf"\1{mark}\2", text)

    return change


FORMS = {
    **{
        name: lambda text, name=name: ("Schlaflabor Zürich, Gerät é\n" + text).encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850")
    },
    "shift-jis": lambda text: ("睡眠検査の記録です\n" + text).encode("cp932"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "doubled line ends": lambda text: text.replace("\n", "\r\r\n"),
    "no last line end": str.rstrip,
    "zeros after a power cut": lambda text: text + "\0" * 500,
    "empty rows": lambda text: "\n" + text.replace("\n", "\n \n,\n", 9) + ",\n,\n\n",
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", " | "),
    "spaces": lambda text: text.replace(",", "   "),
    "space after commas": lambda text: text.replace(",", ", "),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": each_line(
        lambda x: '"' + x.replace(",", '","').replace(".", ",") + '"'
    ),
    "thousands points": grouped("."),
    "thousands spaces": grouped("\N{NO-BREAK SPACE}"),
    "thousands commas": lambda text: re.sub(r"(?m)^(\d)(\d{3})\b", r'"\1,\2"', text),
    "minus signs": lambda text: text.replace("-", "\N{MINUS SIGN}"),
    "brackets": lambda text: re.sub(r"-([\d.]+)", r"(\1)", text),
    "trailing minus": lambda text: re.sub(r"-([\d.]+)", r"\1-", text),
    "exponents": lambda text: re.sub(r"(?m)^[\d.]+", lambda x: f"{float(x[0]):.6E}", text),
    "units in cells": lambda text: re.sub(r"(?m)^([\d.]+)", r"\1 s", text),
    "upper case": str.upper,
    "lower case": str.lower,
    "words": lambda text: text.replace("_s", " (s)"),
    "reversed columns": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "reversed rows": lambda text: "\n".join([text.split()[0], *text.split()[:0:-1]]),
    "trailing separator": each_line(lambda line: line + ","),
    "empty first column": each_line(lambda line: "," + line),
    "remarks": lambda text: text.replace("\n", ',"ok, fine"\n').replace('"ok, fine"', "Remarks", 1),
    "pandas index": lambda text: "".join(
        f"{i - 1 if i else ''},{line}\n" for i, line in enumerate(text.split())
    ),
    "R row names": lambda text: "".join(
        f'"{i}" ' * bool(i) + line.replace(",", " ") + "\n" for i, line in enumerate(text.split())
    ),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "titles": lambda text: "Report,\n,\nPatient,17\nTime,22:00\nValues,\n" + text,
    "many details": lambda text: "".join(f"Setting {i},{i}\n" for i in range(40)) + text,
    "comments": lambda text: '# Exported: 2023-05-04, 5" tape\n# Source: a, b, c\n' + text,
    "commented header": lambda text: "# " + text,
    "commented header with spaces": lambda text: "# " + text.replace(",", " "),
    "code fence": lambda text: f"```csv\n{text}```\n",
    "units row": below_header("s,-"),
    "bracketed units row": below_header("[s],[]"),
    "header again": lambda text: re.sub(r"(?m)^(?=30[.,])", text.split()[0] + "\n", text),
    "total row": lambda text: text + "Total,\n",
    "each line one quoted cell": each_line(lambda line: f'"{line}"'),
    "no header": lambda text: text.partition("\n")[2],
    "first time missing": lambda text: re.sub(r"\n[\d.]+", "\n#N/A", text, count=1),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow
def test_a_recording_saved_another_way(tmp_path, form):
    recording = read_recording(saved(tmp_path, FORMS[form](RECORDING)))
    assert recording.rate_hz == 5
    assert_allclose(recording.values, WAVE, atol=1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_a_hypnogram_saved_another_way(tmp_path, form):
    scoring = read_scoring(saved(tmp_path, FORMS[form](HYPNOGRAM)))
    assert (scoring.aasm, scoring.hypnogram.epoch_s) == (tuple(NIGHT), 30)
    assert (scoring.events, scoring.offset_s) == (None, 0)


@pytest.mark.parametrize("encoding", ["cp1252", "mac_roman", "cp850"])
def test_accented_stages_in_a_code_page(tmp_path, encoding):
    path = saved(tmp_path, HYPNOGRAM.replace("W", "Éveil"), encoding=encoding)
    assert read_scoring(path).aasm == tuple(NIGHT)


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "inf", "1e999", "about 3"])
def test_a_cell_without_a_number_is_a_gap_and_is_named(tmp_path, cell):
    recording = read_recording(saved(tmp_path, RECORDING.replace("0.0,0.0", f"0.0,{cell}", 1)))
    assert_allclose(recording.values, [np.nan, *WAVE[1:]], atol=1e-6)
    assert "line 2" in recording.warnings[0]


@pytest.mark.parametrize("header", ["", "resp\n", "Gurt\n"])
@pytest.mark.parametrize("mark", ".,")
def test_one_column_needs_its_rate(tmp_path, header, mark):
    path = saved(tmp_path, header + "".join(f"{x}\n".replace(".", mark) for x in WAVE))
    assert "--rate" in refusal(read_recording, path)
    assert_allclose(read_recording(path, rate_hz=5).values, WAVE, atol=1e-6)


def test_a_missing_value_of_one_column_keeps_its_place(tmp_path):
    values = read_recording(saved(tmp_path, 'resp\n1\n""\n\n3\n'), rate_hz=1).values
    assert_array_equal(values, [1, np.nan, 3])


def test_a_list_along_one_line(tmp_path):
    path = saved(tmp_path, table(WAVE))
    assert_allclose(read_recording(path, rate_hz=5).values, WAVE, atol=1e-6)
    assert read_scoring(saved(tmp_path, " ".join(NIGHT))).aasm == tuple(NIGHT)


def test_a_slow_column_beside_a_fast_one_has_no_gaps(tmp_path):
    rows = [(i / 20, i % 7, "" if i % 4 else WAVE[i // 4]) for i in range(4 * len(WAVE) - 3)]
    recording = read_recording(saved(tmp_path, table(("time_s", "ecg", "resp"), *rows)))
    assert_allclose(recording.values[::4], WAVE, atol=1e-6)
    assert np.isfinite(recording.values).all()


def test_a_rate_and_a_start_above_the_table(tmp_path):
    text = "Start time: 2024-03-05 22:10:00\nSampling rate (Hz);12,5\n" + table(
        ["resp"], *zip(WAVE)
    )
    recording = read_recording(saved(tmp_path, text))
    assert (recording.rate_hz, recording.start) == (12.5, datetime(2024, 3, 5, 22, 10))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("time_s,resp\n", "no rows"),
        (re.sub(",.*", "", RECORDING), "no column"),
        (re.sub(r",[-\d].*", ",", RECORDING), "no values"),
        (RECORDING.replace(".", ","), "semicolons"),
        (RECORDING.replace("resp", "Resp Rate"), "--channel"),
        (RECORDING.replace("resp", "a,b").replace("\n", ",1\n").replace("b,1", "b"), "--channel"),
        (RECORDING.replace("0.4,", '0.4,"', 1), "quote"),
        (RECORDING + RECORDING.partition("\n")[2].replace("-", ""), "starts again"),
        (HYPNOGRAM, "nightwave stats"),
        ("t,sensor,value\n" + "".join(f"{i},chest,1\n{i},thorax,97\n" for i in range(9)), "mix"),
        ("time_s low resp\n0 1 2\n1 3\n2 1\n3 1 2\n", "only spaces"),
        (table(("time_s", "resp"), *((4 * i, x) for i, x in enumerate(WAVE))), "1 Hz"),
    ],
    ids=lambda value: value[:14],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, text, cause):
    assert cause in refusal(read_recording, saved(tmp_path, text))


def test_a_workbook_with_a_cover_sheet_and_native_times(tmp_path):
    start = datetime(2024, 3, 5, 23, 59, 40)
    book = openpyxl.Workbook()
    book.active.append(["Notes on this export"])
    sheet = book.create_sheet("Data")
    for row in (["Night 1"], [], [None, "Time", "Chest"]):
        sheet.append(row)
    for index, value in enumerate(WAVE):
        sheet.append([None, start + timedelta(seconds=index / 5), value])
    book.save(tmp_path / "night.xlsx")
    recording = read_recording(tmp_path / "night.xlsx")
    assert (recording.rate_hz, recording.start) == (5, start)
    assert_allclose(recording.values, WAVE, atol=1e-6)

    book = openpyxl.Workbook()
    for row in (("Start", "Duration", "Stage"), (time(23, 59, 30), timedelta(minutes=1), "W")):
        book.active.append(row)
    book.active.append((time(0, 0, 30), timedelta(seconds=30), "N2"))
    book.save(tmp_path / "stages.xlsx")
    assert read_scoring(tmp_path / "stages.xlsx").aasm == ("W", "W", "N2")


def test_a_table_of_words(tmp_path):
    text = "Nights for training\n\nRecording;Scoring;Site\na.edf;a.csv;Köln\nb.edf;;Oslo\n"
    found = read_table(saved(tmp_path, text, encoding="cp1252"))
    assert found.rows() == [
        {"Recording": "a.edf", "Scoring": "a.csv", "Site": "Köln"},
        {"Recording": "b.edf", "Scoring": "", "Site": "Oslo"},
    ]
    assert (found.find("file", "recording"), found.find("age")) == ("Recording", None)
    assert found.lines.tolist() == [4, 5]


def test_a_tables_numbers_are_strict(tmp_path):
    text = "id;Age (years);bmi;note\n007;61;27,5;x\n008;n/a;31;1\nTotal;61;58,5;\n"
    found = read_table(saved(tmp_path, text), expect=["age"])
    assert found.text("id") == ["007", "008"]
    assert_array_equal([found.numbers("age"), found.numbers("BMI")], [[61, np.nan], [27.5, 31]])
    with pytest.raises(InputError, match="'x' on line 2 of column 'note' is not a number"):
        found.numbers("note")
    with pytest.raises(InputError, match="decimals or thousands"):
        read_table(saved(tmp_path, "id;steps\na;1,234\nb;2,345\n")).numbers("steps")


@given(
    st.lists(st.floats(-1e7, 1e7), min_size=1, max_size=20),
    st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("'", ".")]),
    st.sampled_from([1, 2, 4]),
)
def test_numbers_in_any_locale(values, marks, decimals):
    swap = str.maketrans(dict(zip(",.", marks, strict=True)))
    cells = [f"{value:,.{decimals}f}".translate(swap) for value in values]
    parsed = parse_numbers(np.array(cells, np.dtypes.StringDType()))
    assert parsed.values.tolist() == [round(value, decimals) for value in values]
