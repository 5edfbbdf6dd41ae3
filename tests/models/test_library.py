import subprocess
import sys

import pytest

from nightwave.errors import InputError
from nightwave.models import library
from nightwave.models.bundle import Bundle, build_network, bundled
from nightwave.models.card import Card, Part
from tests.command import nightwave


@pytest.fixture(autouse=True)
def models(tmp_path, monkeypatch):
    monkeypatch.setenv("NIGHTWAVE_MODELS_DIR", str(tmp_path / "models"))
    return tmp_path / "models"


def tiny(name="site", version="1"):
    part = Part(architecture="he_events", config={"width": 2})
    card = Card(name=name, version=version, parts={"events": part}, trained_on="nothing")
    return Bundle(card, {"events": build_network(part)})


def test_a_worker_follows_the_choice_and_loads_only_on_a_change(tmp_path):
    assert library.resolve_bundle() is bundled()
    tiny().save(tmp_path / "trained")
    assert library.use(str(tmp_path / "trained")) == "site"

    first = library.resolve_bundle()
    assert first.card.name == "site"
    assert library.resolve_bundle() is first
    library.install(tiny(version="2"))
    assert library.resolve_bundle().card.version == "2"
    library.use("bundled")
    assert library.resolve_bundle() is library.resolve_bundle(bundled().card.name) is bundled()


def test_a_replaced_version_stays_installed():
    for version in "122":
        library.install(tiny(version=version))
    cards = library.installed_cards()
    assert list(cards) == ["bundled", "site", "site-1"]
    assert (cards["site"].version, cards["site-1"].version) == ("2", "1")


def test_a_damaged_model_is_never_chosen_nor_silently_replaced(models):
    library.use(library.install(tiny()))
    library.install(tiny("other"))
    for name in ("site", "other"):
        (models / name / "weights.safetensors").write_bytes(b"cut")

    with pytest.raises(InputError, match="cannot read"):
        library.use("other")
    assert library.name_in_use() == "site"
    with pytest.raises(InputError, match="cannot read"):
        library.resolve_bundle()


@pytest.mark.parametrize("name", ["nope", ""])
def test_an_unknown_name_lists_the_known_ones(name):
    library.install(tiny())
    with pytest.raises(InputError, match="installed: bundled, site"):
        library.resolve_bundle(name)


def test_the_library_imports_without_torch():
    code = "import sys; sys.modules['torch'] = None; import nightwave.models.library"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
def test_wav2sleep_from_a_folder_becomes_the_default_of_analyze(reference_data):
    card = nightwave(
        "models", "pull", "wav2sleep", "--from", reference_data / "wav2sleep-format", "--json"
    )
    assert nightwave("models", "list", "--json")["in_use"] == "bundled"
    nightwave("models", "use", "wav2sleep")
    report = nightwave("analyze", reference_data / "nights" / "a01.edf", "--json")

    assert (report["model"]["name"], report["model"]["version"]) == ("wav2sleep", card["version"])
    assert len(report["stages"]) == report["duration_s"] // 30


@pytest.mark.parametrize(
    ("architecture", "config", "tensors", "numbers"),
    [
        ("breath_stager", {"width": 48, "readers": 3}, 60, 185_820),
        ("breath_events", {"width": 24, "threshold": 0.8}, 20, 14_835),
        ("breath_live", {"width": 48}, 14, 29_252),
    ],
)
def test_the_parts_of_model_1_0_still_fit_their_weights(architecture, config, tensors, numbers):
    """Bundles that `distill` wrote hold copies of them."""
    weights = build_network(Part(architecture=architecture, config=config)).state_dict().values()
    assert (len(weights), sum(each.numel() for each in weights)) == (tensors, numbers)
