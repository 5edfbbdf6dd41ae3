"""Reading a list of patients."""

import io
from datetime import date, datetime

import openpyxl
import pytest

from nightwave.errors import InputError
from nightwave_api.patients.spreadsheet import read_patients

EXPECTED = [
    ("Zoë O'Neil", date(1970, 5, 4), "0042", "female"),
    ("Jan Müller", date(1955, 12, 25), "0043", "male"),
]


def read(content, order=None):
    preview = read_patients(content.encode() if isinstance(content, str) else content, order)
    return [
        row.problem
        or (row.name, row.patient.birth_date, row.patient.record_number, row.patient.sex)
        for row in preview.rows
    ]


def workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Sleep clinic, new referrals"])
    book.active.append(["Patient name", "DOB", "MRN", "Gender", "Phone"])
    for name, born, *rest in EXPECTED:
        book.active.append([name, datetime.fromisoformat(born.isoformat()), *rest])
    book.save(file)
    return file.getvalue()


GERMAN = (
    "Name;Vorname;Geburtsdatum;Record no.;Geschlecht\r\n"
    "O'Neil;Zoë;04.05.1970;0042;w\r\n;;;;\r\nMüller;Jan;25.12.1955;0043;M\r\n"
)
AMERICAN = (
    "First Name,Last Name,Date of Birth,MRN,Sex\n"
    "Zoë,O'Neil,5/4/1970,0042,F\nJan,Müller,12/25/1955,0043,Male\n"
)


@pytest.mark.parametrize(
    "content",
    [GERMAN.encode("cp1252"), AMERICAN.encode("utf-8-sig"), AMERICAN.encode("utf-16"), workbook()],
    ids=["German", "American", "UTF-16", "xlsx"],
)
def test_a_list_is_read_as_people_save_it(content):
    assert read(content) == EXPECTED


def test_a_date_that_could_be_either_is_never_guessed():
    content = "Name,Born\nAnn Lee,04/05/1970\nBo Lee,03/03/1971\n"
    assert read_patients(content.encode()).needs_date_order
    assert read(content)[0] == 'The birth date "04/05/1970" could be 4 May or 5 April.'
    assert read(content)[1][1] == date(1971, 3, 3)
    assert read(content, "month_first")[0][1] == date(1970, 4, 5)
    contradicting = content + "Cy Lee,25/12/1970\nDi Lee,12/25/1970\n"
    assert "could be" in read(contradicting)[0]
    assert "other order" in read(contradicting, "day_first")[3]


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("Bo Lee,2150-01-01,,", "The birth date must not be in the future."),
        ("Bo Lee,25/12/55,,", "needs a year of four digits"),
        ("Bo Lee,1970-02-30,,", "is not a date"),
        ("Bo Lee,25692,,", "is not a date"),
        (",1970-01-01,,", "It has no name."),
        ("Bo Lee,,7,", "is not female, male or other"),
        ("Bo Lee,,,Mars", "must be an IANA time zone"),
    ],
)
def test_a_faulty_row_says_why_and_spoils_no_other(row, problem):
    good, bad = read(f"Name,Birth date,Sex,Time zone\nAnn Lee,1970-05-04,f,europe/berlin\n{row}\n")
    assert good[:2] == ("Ann Lee", date(1970, 5, 4))
    assert problem in bad


def test_a_record_number_that_a_spreadsheet_took_for_a_number_is_restored_or_refused():
    whole, rounded = read("Name,MRN\nAnn Lee,1042.0\nBo Lee,4.85777E+09\n")
    assert whole[2] == "1042"
    assert "may have lost digits" in rounded


def test_a_column_of_names_alone_keeps_its_spaces():
    assert [row[0] for row in read("Name\nAnn Lee\nBo van Dam\nCy Wu\n")] == [
        "Ann Lee",
        "Bo van Dam",
        "Cy Wu",
    ]


def test_a_record_number_that_looks_like_a_comment_loses_no_patient():
    assert [row[2] for row in read("MRN,Name\n#1,Ann Lee\n#2,Bo Lee\n")] == ["#1", "#2"]


@pytest.mark.parametrize(
    "content",
    ["", "a,b\n1,2\n", "Name,Sex\n" + "Ann Lee,f\n" * 2001],
    ids=["empty", "no names", "too long"],
)
def test_a_file_that_is_no_such_list_is_refused(content):
    with pytest.raises(InputError) as refusal:
        read(content)
    assert "nightwave-import" not in str(refusal.value)
