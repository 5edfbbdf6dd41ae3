"""Finding a patient, and noticing one who is enrolled already."""

from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightwave_api.patients.birth_dates import readings
from nightwave_api.patients.search import Identity, Register, is_found

BORN = date(1970, 5, 4)
JOSE = Identity("José O\u2019Brien-Müller", BORN, "A-0042")


@pytest.mark.parametrize(
    "search",
    [
        *("jose", "JOSE\u0301", "o'brien", "obrien", "O`Brien, Jose", "muller jose", "Mueller"),
        *("a-0042", "A0042", "1970-05-04", "4.5.1970", "04/05/70", "5/4/1970", "19700504"),
        *("4 May 1970", "May 4th, 1970", "Müller 04.05.1970", "jose 1970"),
    ],
)
def test_a_patient_is_found_however_they_are_typed(search):
    assert is_found(JOSE, search)


@pytest.mark.parametrize(
    "search", ["josef", "jose smith", "1970-04-05", "jose 4.5.1971", "%", "_", "0000-00-00"]
)
def test_another_patient_is_not(search):
    assert not is_found(JOSE, search)


def test_letters_without_a_base_letter_and_other_scripts_are_found():
    for name, search in (
        ("Søren Łukasz", "lukasz soren"),
        ("王小明", "小明"),
        ("Strauß", "STRAUSS"),
    ):
        assert is_found(Identity(name, None, None), search)


@pytest.mark.parametrize(
    ("other", "is_duplicate"),
    [
        (Identity("Obrien Mueller, Jose", BORN, None), True),
        (Identity("José Luis O'Brien Müller", BORN, None), True),
        (Identity("Jose O'Brien-Muller", None, None), True),
        (Identity("Somebody Else", None, "a0042"), True),
        (Identity(JOSE.name, date(1999, 1, 1), None), False),
        (Identity("Maria O'Brien-Müller", BORN, "A-0043"), False),
    ],
)
def test_a_duplicate_has_the_record_number_or_the_name_and_no_other_birth_date(other, is_duplicate):
    assert Register([JOSE]).duplicates(other) == [JOSE] * is_duplicate


@given(st.dates(date(1900, 1, 1), date(2099, 12, 31)))
def test_a_date_is_among_the_readings_of_each_way_to_write_it(day):
    for form in ("%Y-%m-%d", "%d %B %Y", "%b %d, %Y", "%d-%b-%Y", "%Y-%m-%d 00:00:00"):
        assert list(readings(day.strftime(form))) == [day]
    for form in ("%d.%m.%Y", "%m/%d/%Y", "%Y%m%d"):
        assert day in readings(day.strftime(form))


@given(st.text(max_size=30) | st.text("0123456789-./ maystnT:", max_size=14))
@pytest.mark.slow
def test_any_text_can_be_searched_for(text):
    assert is_found(Identity(f"x {text}", BORN, None), text)
    assert len(readings(text, any_century=True)) <= 4
