"""The checkpoint used here has random weights: these tests prove the loader, not accuracy."""

import hashlib
import json
import shutil
import threading
from fractions import Fraction
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import huggingface_hub
import numpy as np
import pytest
import torch
import yaml

from nightwave.errors import InputError, NightwaveError
from nightwave.models import wav2sleep_import
from nightwave.models.architectures.wav2sleep import Wav2Sleep, Wav2SleepConfig
from nightwave.models.bundle import load_bundle
from nightwave.models.wav2sleep_import import PINNED_REVISION, PINNED_SHA256, from_folder
from nightwave.signal.recording import Recording

COMMIT = "0123456789abcdef0123456789abcdef01234567"
COMMITS = {"main": COMMIT, COMMIT: COMMIT, PINNED_REVISION: PINNED_REVISION}


@pytest.fixture(scope="module")
def published(reference_data):
    return reference_data / "wav2sleep-format"


@pytest.fixture(scope="module")
def network(published, tmp_path_factory):
    folder = tmp_path_factory.mktemp("bundle")
    from_folder(published).save(folder)
    return load_bundle(folder).stager


@pytest.fixture
def copy(published, tmp_path):
    for name in ("config.yaml", "state_dict.pth"):
        shutil.copyfile(published / name, tmp_path / name)
    return tmp_path


def noise(seconds, rate_hz, seed=0):
    return np.random.default_rng(seed).normal(size=round(seconds * rate_hz)).astype(np.float32)


@pytest.mark.parametrize("signals", ["THX", "ABD", "THX_ABD"])
def test_wav2sleep_logits_match_the_reference_implementation(network, published, signals):
    expected = np.load(published / "expected.npz")
    with torch.no_grad():
        logits = network({name: torch.tensor(expected[name]) for name in signals.split("_")})
    assert np.abs(logits.numpy() - expected[f"logits_{signals}"]).max() < 1e-4


def test_wav2sleep_input_is_shifted_padded_and_z_scored_as_in_training(network):
    rate_hz = 256 / 30
    belts = {"chest": noise(3000, rate_hz, 1), "abdomen": noise(3000, rate_hz, 2)}
    inputs = {}
    for name, values in zip(("THX", "ABD"), belts.values(), strict=True):
        shifted = np.append(values[1:], values[-1])
        padded = np.pad(shifted - shifted.mean(), (0, 1100 * 256))
        inputs[name] = torch.tensor(padded / padded.std())
    with torch.no_grad():
        expected = network(inputs)[:100].softmax(-1).numpy()

    found = network.stage(Recording(sum(belts.values()), rate_hz, belts=belts))
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("epochs", [1, 1300])
def test_wav2sleep_stages_any_length_with_gaps_in_any_unit(network, epochs):
    values = noise(30 * epochs + 7, 2)
    values[10:30] = np.nan
    found = network.stage(Recording(values, 2))
    assert found.shape == (epochs, 4)
    assert found.sum(axis=1) == pytest.approx(1, abs=1e-5)
    assert network.stage(Recording(50 * values + 900, 2)) == pytest.approx(found, abs=1e-3)


@pytest.mark.parametrize(
    ("section", "option", "value"),
    [
        ("signal_encoders", "causal", True),
        ("signal_encoders", "norm", "batch"),
        ("signal_encoders", "embed_signals", True),
        ("signal_encoders", "max_channels", 10**9),
        ("signal_encoders", "_target_", "collections.Counter"),
        ("epoch_mixer", "rotary", True),
        ("sequence_mixer", "activation", "mish"),
    ],
)
def test_wav2sleep_options_not_implemented_are_refused_by_name(copy, section, option, value):
    config = yaml.safe_load((copy / "config.yaml").read_text())
    config[section][option] = value
    (copy / "config.yaml").write_text(yaml.safe_dump(config))
    with pytest.raises(InputError, match=f"{section}.{option}"):
        from_folder(copy)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("!!python/object/apply:collections.Counter []", "not plain YAML"),
        ("a: &a [1]\nb: *a", "aliases"),
        ("[" * 3000, "brackets"),
        ("#" * 20_000, "too large"),
        ("", "_target_"),
    ],
    ids=["object", "alias", "deep", "large", "empty"],
)
def test_wav2sleep_config_is_data_only(copy, text, cause):
    (copy / "config.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        from_folder(copy)


def test_wav2sleep_weights_load_strictly_and_as_tensors_only(copy):
    path = copy / "state_dict.pth"
    weights = torch.load(path, weights_only=True)
    for changed, cause in [
        ({**weights, "extra": torch.zeros(1)}, "extra"),
        ({k: v for k, v in weights.items() if k != "classifier.bias"}, "classifier.bias"),
        ({**weights, "classifier.bias": Fraction(1, 2)}, "more than named tensors"),
    ]:
        torch.save(changed, path)
        with pytest.raises(InputError, match=cause):
            from_folder(copy)
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(InputError, match="damaged"):
        from_folder(copy)


@pytest.fixture
def hub(published):
    """A stand-in on loopback for the hub's download route; yields its address and requests."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            folder, _, name = self.path.rpartition("/")
            if folder not in (f"/joncarter/wav2sleep/resolve/{rev}" for rev in COMMITS):
                return self.send_error(404)
            asked.append((folder.rpartition("/")[2], name))
            body = (published / name).read_bytes()
            self.send_response(200)
            self.send_header("X-Repo-Commit", COMMITS[asked[-1][0]])
            self.send_header("ETag", f'"{hashlib.sha256(body).hexdigest()}"')
            self.send_header("Content-Length", len(body))
            self.end_headers()
            return self.wfile.write(body) if self.command == "GET" else None

        do_GET = do_HEAD

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", asked
        server.shutdown()


def pull(run_cli, hub, home, *options, offline="0"):
    env = {
        "HF_ENDPOINT": hub[0],
        "HF_HOME": str(home / "hub"),
        "HF_HUB_OFFLINE": offline,
        "HF_HUB_DISABLE_IMPLICIT_TOKEN": "1",
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
        "NIGHTWAVE_MODELS_DIR": str(home / "models"),
    }
    return run_cli("models", "pull", "wav2sleep", "--json", *options, env=env)


@pytest.mark.slow
def test_wav2sleep_pull_of_a_branch_records_its_commit(run_cli, hub, tmp_path):
    done = pull(run_cli, hub, tmp_path, "--revision=main")

    assert done.returncode == 0, done.stderr
    card = load_bundle(tmp_path / "models" / "wav2sleep").card
    assert COMMIT in card.source
    assert json.loads(done.stdout)["version"] == card.version == COMMIT[:12]
    assert {revision for revision, name in hub[1] if name == "state_dict.pth"} == {COMMIT}


@pytest.mark.slow
def test_wav2sleep_pull_takes_the_pinned_revision_and_refuses_other_weights(run_cli, hub, tmp_path):
    done = pull(run_cli, hub, tmp_path)

    assert {revision for revision, _ in hub[1]} == {PINNED_REVISION}
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert PINNED_SHA256 in done.stderr
    assert not (tmp_path / "models").exists()


def test_wav2sleep_weights_with_the_pinned_hash_are_accepted(copy, monkeypatch):
    snapshot = copy / PINNED_REVISION
    snapshot.symlink_to(copy)
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", lambda _, name, **__: snapshot / name)
    with pytest.raises(NightwaveError, match="nothing was installed"):
        wav2sleep_import.from_hub(PINNED_REVISION[:8])
    assert from_folder(copy).card.trained_on.startswith("Not known")

    digest = hashlib.sha256((copy / "state_dict.pth").read_bytes()).hexdigest()
    monkeypatch.setattr(wav2sleep_import, "PINNED_SHA256", digest)
    card = wav2sleep_import.from_hub().card
    assert card.version == PINNED_REVISION[:12]
    assert digest in card.source
    assert from_folder(copy).card.trained_on == card.trained_on


@pytest.mark.slow
def test_wav2sleep_loads_the_released_config_with_weights_of_its_size(published, tmp_path):
    shutil.copyfile(published / "released-config.yaml", tmp_path / "config.yaml")
    config = yaml.safe_load((tmp_path / "config.yaml").read_text())
    for section in (config, *(each for each in config.values() if isinstance(each, dict))):
        del section["_target_"]
    weights = Wav2Sleep(Wav2SleepConfig(**config)).state_dict()
    unused = {
        name.replace(".THX.", f".{other}."): tensor.clone()
        for name, tensor in weights.items()
        for other in ("ECG", "PPG")
        if ".THX." in name
    }
    torch.save(weights | unused, tmp_path / "state_dict.pth")

    from_folder(tmp_path).save(tmp_path / "bundle")
    stager = load_bundle(tmp_path / "bundle").stager
    torch.testing.assert_close(stager.state_dict(), weights, rtol=0, atol=0)
    with torch.no_grad():
        logits = stager({name: torch.tensor(noise(300, 256 / 30)) for name in ("THX", "ABD")})
    assert logits.shape == (10, 4)
    assert logits.isfinite().all()


@pytest.mark.slow
def test_wav2sleep_pull_offline_says_what_to_do(run_cli, hub, tmp_path):
    done = pull(run_cli, hub, tmp_path, offline="1")

    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert "--from FOLDER" in done.stderr
    assert not (tmp_path / "models").exists()
