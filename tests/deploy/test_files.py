"""What can be known of the deployment files without running them."""

import re
import resource
import stat
import subprocess
import tomllib
from functools import cache

import pytest
import yaml

from nightwave_cli.compose_secrets import prepare_secrets
from nightwave_cli.services import Service
from nightwave_platform.settings import Settings
from tests.deploy.compose import FILES, copy_files, image_environment, resolve
from tests.deploy.support import ROOT, run

SETTINGS = {f"NIGHTWAVE_{name.upper()}" for name in Settings.model_fields}
# By the image, or from the secrets' files.
SET_BY_COMPOSE = {
    f"NIGHTWAVE_{name}"
    for name in (
        *("DATABASE_URL", "REDIS_URL", "MQTT_URL", "SECRET_KEY", "EMBEDDED_BROKER_DIR"),
        *("HOST", "PORT", "OPS_HOST", "OPS_PORT"),
    )
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    copy_files(folder)
    run("sh", "deploy/new-env", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def manifests(tmp_path_factory):
    path = tmp_path_factory.mktemp("k8s") / "all.yaml"
    path.write_text(run("kubectl", "kustomize", ROOT / "k8s"))
    return path


@pytest.fixture(scope="module")
def services(site):
    return resolve(site, FILES[:1])


@cache
def documents(manifests):
    return list(yaml.safe_load_all(manifests.read_text()))


def of_kind(manifests, *kinds):
    found = documents(manifests)
    return {each["metadata"]["name"]: each for each in found if each["kind"] in kinds}


def pods(manifests):
    workloads = of_kind(manifests, "Deployment", "StatefulSet", "Job")
    return {name: each["spec"]["template"] for name, each in workloads.items()}


def containers(pod):
    return pod["spec"].get("initContainers", []) + pod["spec"]["containers"]


def test_the_image_is_built_from_every_package_and_does_not_run_as_root():
    run("hadolint", ROOT / "Dockerfile")
    dockerfile = (ROOT / "Dockerfile").read_text()
    lines = re.findall(r"^COPY (?!--from)(.*) \S+$", dockerfile, re.MULTILINE)
    copied = set(" ".join(lines).split())
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    assert {package.split("/")[0] for package in packages} <= copied
    assert copied == set(re.findall(r"(?m)^!(.*)", (ROOT / ".dockerignore").read_text()))
    assert [name for name in copied if not (ROOT / name).exists()] == []
    assert re.findall(r"(?m)^USER (.*)", dockerfile) == ["10001:10001"]


def test_compose_fits_its_schema_and_publishes_nothing_in_clear_beyond_loopback(services):
    run("check-jsonschema", "--builtin-schema=vendor.compose-spec", *FILES, cwd=ROOT)
    published = [port for each in services.values() for port in each.get("ports", ())]
    assert sorted(published) == ["127.0.0.1:1883:1883/tcp", "127.0.0.1:8000:8000/tcp"]
    assert [name for name, each in services.items() if "profiles" in each] == ["demo"]


def prepared(folder, env):
    """The secrets' files after a start with these variables."""
    folder.mkdir(exist_ok=True)
    prepare_secrets(folder, env)
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_secrets_are_generated_at_the_first_start_and_kept(tmp_path):
    first, other = prepared(tmp_path / "one", {}), prepared(tmp_path / "other", {})
    assert not set(first.values()) & set(other.values())
    assert prepared(tmp_path / "one", {"POSTGRES_PASSWORD": ""}) == first
    stray = prepared(tmp_path / "one", {"NIGHTWAVE_SECRET_KEY": "k" * 40})
    assert stray["secret_key"] == "k" * 40
    assert prepared(tmp_path / "one", {}) == first
    readable = [path.name for path in (tmp_path / "one").iterdir() if path.stat().st_mode & 0o077]
    assert readable == ["redis.conf"]


def test_an_existing_env_file_still_gives_the_secrets_and_every_setting(site, tmp_path):
    copy_files(tmp_path)
    optional = dict.fromkeys([*SETTINGS - SET_BY_COMPOSE, "FORWARDED_ALLOW_IPS"], "given")
    secrets = dict(line.split("=") for line in (site / ".env").read_text().split())
    (tmp_path / ".env").write_text("".join(f"{k}={v}\n" for k, v in (optional | secrets).items()))
    services = resolve(tmp_path, FILES[:1])
    assert optional.items() <= services["api"]["environment"].items()
    files = prepared(tmp_path / "secrets", services["secrets-setup"]["environment"])
    assert files["postgres_password"] == secrets["POSTGRES_PASSWORD"]
    assert files["secret_key"] == secrets["NIGHTWAVE_SECRET_KEY"]
    assert files["redis.conf"] == f'requirepass "{secrets["REDIS_PASSWORD"]}"\n'
    assert prepared(tmp_path / "secrets", {}) == files


def test_mosquitto_may_open_a_file_for_each_device(services, manifests):
    assert services["mosquitto"]["ulimits"]["nofile"]["soft"] == 16_384
    (container,) = pods(manifests)["mosquitto"]["spec"]["containers"]
    assert container["args"][0] == "mosquitto"
    for hard in (1500, resource.getrlimit(resource.RLIMIT_NOFILE)[1]):
        limited = ["-c", f'ulimit -S -n 1024; ulimit -H -n {hard}; exec "$@"', "sh"]
        shown = run("sh", *limited, *container["command"], "sh", "-c", "ulimit -S -n")
        assert int(shown) == min(hard, 65_536)


def test_new_env_makes_private_secrets_and_replaces_none(site):
    secrets = (site / ".env").read_text().splitlines()
    assert len({line.split("=")[1] for line in secrets}) == 4
    assert stat.S_IMODE((site / ".env").stat().st_mode) == 0o600
    assert subprocess.run(["sh", "deploy/new-env"], cwd=site, capture_output=True).returncode == 1
    assert (site / ".env").read_text().splitlines() == secrets


def test_the_manifests_fit_the_kubernetes_schemas(manifests):
    report = run("kubernetes-validate", "--strict", manifests)
    assert report.count(" passed ") == len(documents(manifests))


def test_kubernetes_runs_what_compose_runs_with_secrets_by_reference(site, services, manifests):
    secrets = dict(line.split("=") for line in (site / ".env").read_text().split())
    files = prepared(site / "secrets", secrets)
    for name, pod in pods(manifests).items():
        (container,) = pod["spec"]["containers"]
        if "image" in services[name]:
            assert container["image"] == services[name]["image"]
            continue
        assert container["command"] == services[name]["command"]
        assert {"secretRef": {"name": "nightwave"}} in container["envFrom"]
        for variable in container["env"]:
            filled = re.sub(r"\$\((\w+)\)", lambda found: secrets[found[1]], variable["value"])
            file = services[name]["environment"][f"{variable['name']}_FILE"]
            assert filled == files[file.removeprefix("/secrets/")] != variable["value"]
    assert of_kind(manifests, "Secret") == {}


def test_every_pod_is_confined_and_every_service_probed_and_scaled(manifests):
    for pod in pods(manifests).values():
        assert pod["spec"]["securityContext"]["runAsNonRoot"]
        for container in containers(pod):
            assert container["resources"].keys() == {"requests", "limits"}
            assert container["securityContext"]["readOnlyRootFilesystem"]
    ops_port = int(image_environment()["NIGHTWAVE_OPS_PORT"])
    for name in Service:
        pod = pods(manifests)[name]
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            assert pod["spec"]["containers"][0][probe]["httpGet"]["port"] == ops_port
        scaler = of_kind(manifests, "HorizontalPodAutoscaler")[name]["spec"]
        assert (scaler["scaleTargetRef"]["name"], scaler["minReplicas"]) == (name, 2)
        budget = of_kind(manifests, "PodDisruptionBudget")[name]["spec"]
        assert budget["selector"]["matchLabels"].items() <= pod["metadata"]["labels"].items()


def test_network_policies_let_each_pod_reach_the_servers_it_needs_and_no_other(manifests):
    labels = {name: pod["metadata"]["labels"].items() for name, pod in pods(manifests).items()}

    def chosen(selector):
        return {name for name in labels if selector.get("matchLabels", {}).items() <= labels[name]}

    def callers(server, port):
        return {
            caller
            for policy in of_kind(manifests, "NetworkPolicy").values()
            if server in chosen(policy["spec"]["podSelector"])
            for rule in policy["spec"].get("ingress", ())
            if {"port": port} in rule["ports"]
            for peer in rule["from"]
            for caller in chosen(peer["podSelector"])
        }

    assert callers("postgres", 5432) == {*Service, "migrate"}
    assert callers("redis", 6379) == set(Service)
    assert callers("mosquitto", 1883) == {"api", "ingest"}


def test_every_setting_is_documented_and_every_one_in_the_files_exists(manifests):
    def named(*paths):
        return set(re.findall(r"NIGHTWAVE_[A-Z_]+", "".join(path.read_text() for path in paths)))

    documented = named(ROOT / "docs" / "operations.md")
    assert SETTINGS - documented == set()
    used = named(manifests, ROOT / "Dockerfile", *(ROOT / file for file in FILES))
    folders = {"NIGHTWAVE_DATA_DIR", "NIGHTWAVE_MODELS_DIR"}
    assert used - SETTINGS - {f"{name}_FILE" for name in SETTINGS} == folders
