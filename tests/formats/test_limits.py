"""Oversized, lying and damaged files end in one clear line, and never in a crash."""

import gzip
import io
import tracemalloc
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from nightwave.errors import InputError
from nightwave.formats import read_recording, read_scoring, read_table
from tests.formats.build import NIGHT, Signal, breathing, edf, refusal, saved, table

WAVE = breathing(30).round(2)
CHEST = Signal("Chest", WAVE)
BOMB = bytes(21 * 10**6)


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def zip_of(**members):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return written(write)


def npy_claiming(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return written(lambda buffer: np.lib.format.write_array_header_1_0(buffer, header))


RECORDINGS = {
    "count.edf": (lambda: edf(CHEST, count=99_999_999), "limit of 14 days"),
    "gap.edf": (lambda: edf(CHEST, onsets_s=[0, 10, 10**9], kind="EDF+D"), "limit of 14 days"),
    "backwards.edf": (lambda: edf(CHEST, onsets_s=[0, 10, 0], kind="EDF+D"), "record 3"),
    "signals.edf": (lambda: edf(CHEST)[:252] + b"9999", "limit of 2,000"),
    "samples.edf": (lambda: edf(CHEST).replace(b"100     ", b"99999999"), "first whole"),
    "rate.edf": (lambda: edf(CHEST).replace(b"10      1 ", b"1e-9    1 "), "samples a second"),
    "header.edf": (lambda: edf(CHEST)[:300], "cut short"),
    "text.edf": (lambda: b"not an EDF", "EDF or BDF header"),
    "span.csv": (lambda: "time_s,resp\n0,1\n1,2\n2,1\n1e8,3\n", "limit of 14 days"),
    "sparse.csv": (lambda: "time_s,resp\n0,1\n.001,2\n.002,1\n1e6,3\n", "gaps included"),
    "line.csv": (lambda: "1" * 2_000_000, "a line is over the limit"),
    "columns.csv": (lambda: ("1," * 5000 + "\n") * 2, "limit of 2,000"),
    "picture.png": (lambda: b"\x89PNG\r\n\x1a\n" + bytes(range(256)) * 9, "no format"),
    "old.xls": (lambda: b"\xd0\xcf\x11\xe0" + bytes(600), "save it as .xlsx"),
    "bomb.zip": (lambda: zip_of(night=BOMB), "unpacks to more than"),
    "bomb.xlsx": (lambda: zip_of(**{"[Content_Types].xml": BOMB}), "unpacks to more than"),
    "bomb.npz": (lambda: zip_of(**{"resp.npy": BOMB}), "unpacks to more than"),
    "bomb.gz": (lambda: gzip.compress(BOMB), "unpacks to more than"),
    "bomb.mat": (
        lambda: written(lambda to: savemat(to, {"x": np.frombuffer(BOMB)}, do_compression=True)),
        "unpacks to more than",
    ),
    "shape.npy": (lambda: npy_claiming((10**11,)), "more than the file holds"),
    "length.hea": (lambda: "length 1 10 99999999999\nlength.hea 16 200 12 0 0 0 0 RESP", "14 days"),
}
SCORINGS = {
    "entities.xml": ('<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]><a>&c;</a>', "entities"),
    "external.xml": ('<!DOCTYPE a [<!ENTITY b SYSTEM "beside.txt">]><a>&b;</a>', "entities"),
    "nested.xml": ("<a>" * 1000, "nesting"),
    "cut.xml": ("<CMPStudyConfig><SleepStages>", "not a readable XML"),
    "other.xml": ("<html/>", "not NSRR's or Profusion's"),
    "long.csv": ("onset_s,duration_s,stage\n0,1e12,W\n", "limit of 14 days"),
    "negative.csv": ("onset_s,duration_s,stage\n0,-30,W\n", "negative duration"),
}


@pytest.mark.parametrize("name", RECORDINGS)
@pytest.mark.slow
def test_a_recording_is_refused_without_taking_the_memory_it_claims(tmp_path, name):
    build, cause = RECORDINGS[name]
    path = saved(tmp_path, build(), name)
    assert cause in refusal(read_recording, path)
    tracemalloc.start()
    try:
        refusal(read_recording, path)
        assert tracemalloc.get_traced_memory()[1] < 60e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", SCORINGS)
def test_a_scoring_is_refused(tmp_path, name):
    text, cause = SCORINGS[name]
    assert cause in refusal(read_scoring, saved(tmp_path, text, name))


def test_a_workbook_with_entities_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([1])
    with zipfile.ZipFile(io.BytesIO(written(book.save))) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    members[sheet] = b'<!DOCTYPE a [<!ENTITY b "1">]>' + members[sheet].replace(b">1<", b">&b;<")
    path = saved(tmp_path, zip_of(**members), "night.xlsx")
    assert "not a readable Excel workbook" in refusal(read_recording, path, rate_hz=1)


def test_a_missing_file_and_senseless_flags(tmp_path):
    assert "No such file" in refusal(read_recording, tmp_path / "absent.edf")
    path = saved(tmp_path, "resp\n1\n2\n")
    for value in (0, -1, float("nan"), float("inf")):
        with pytest.raises(InputError, match="rate_hz"):
            read_recording(path, rate_hz=value)
        with pytest.raises(InputError, match="epoch_s"):
            read_scoring(path, epoch_s=value)


SOUND = {
    "night.edf": edf(CHEST, notes=[(0, 30, "Sleep stage W"), (3, 12, "Apnea")], kind="EDF+D"),
    "night.csv": table(("time_s", "resp"), *enumerate(WAVE[:12])).encode(),
    "iq.csv": table(
        ("time", "I", "Q"), *((f"23:59:{i + 50}", i % 3, 1) for i in range(9))
    ).encode(),
    "stages.csv": table(
        ("onset_s", "stage"), *zip(range(0, 300, 30), NIGHT, strict=False)
    ).encode(),
    "events.csv": b"Start;End;Event\n1.2.2020 23:59:30;2.2.2020 00:00:00;W\n"
    b"2.2.2020 00:00:00;2.2.2020 00:00:30;N2\n2.2.2020 00:00:05;2.2.2020 00:00:25;Apnea\n",
    "night.xml": b"<a><EpochLength>30</EpochLength><SleepStages><SleepStage>2</SleepStage>"
    b"</SleepStages></a>",
    "night.mat": written(lambda to: savemat(to, {"a": {"resp": WAVE[:9], "fs": 10, "b": "c"}})),
    "night.npz": written(lambda buffer: np.savez(buffer, resp=WAVE[:20], fs=10)),
}
PIECES = [b"", b"0", b"-1", b"9999", b"1e99", b"nan", b"\n", b",", b";", b'"', b" ", b":", b"\xff"]
DAMAGE = st.lists(
    st.tuples(st.integers(0, 2000), st.integers(0, 8), st.sampled_from(PIECES)), max_size=4
)


@pytest.mark.parametrize("name", SOUND)
@given(damage=DAMAGE)
@pytest.mark.slow
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, name, damage):
    content = bytearray(SOUND[name])
    for at, length, piece in damage:
        at %= len(content)
        # A binary file keeps its layout, so that the damage reaches past the first check.
        content[at : at + (length if name.endswith("csv") else len(piece))] = piece
    path = saved(tmp_path_factory.getbasetemp(), bytes(content), name)
    with suppress(InputError):
        assert not np.isinf(read_recording(path).values).any()
    with suppress(InputError):
        scoring = read_scoring(path)
        assert scoring.hypnogram or scoring.events is not None
    with suppress(InputError):
        found = read_table(path)
        assert len(found.rows()) == len(found)
