import pytest

from nightwave.models.bundle import load_bundle
from tests.command import nightwave


@pytest.mark.slow
def test_distill_reads_the_nights_that_a_site_has_stored(stack, clinic, monkeypatch, tmp_path):
    for _ in range(2):
        clinic.night(clinic.patient())
    url = stack.engine.url.render_as_string(hide_password=False)
    monkeypatch.setenv("NIGHTWAVE_DATABASE_URL", url)
    found = nightwave("distill", "--teacher=bundled", "--steps=2", "--out", tmp_path, "--json")

    # Other tests' clinics may share the database.
    assert min(found["training_nights"], found["held_out_nights"]) >= 1
    assert load_bundle(tmp_path).card.name.endswith("-distilled")
