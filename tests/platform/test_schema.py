"""Generated requests against the OpenAPI description find no server error."""

import subprocess
import sys
from pathlib import Path

from tests.platform.path_ids import more_ids
from tests.platform.support import steady


def test_schemathesis_finds_no_server_error(clinic, tmp_path):
    patient = clinic.patient()
    treatment = clinic.admin.post(
        f"/patients/{patient}/treatments", kind="cbti", starts_on="2025-01-01"
    )
    known = {
        "patient_id": patient,
        "night_id": clinic.night(patient, steady(10))["id"],
        "device_id": clinic.admin.get("/devices")["items"][0]["id"],
        "treatment_id": treatment["id"],
        "user_id": clinic.account("clinician").get("/auth/me")["id"],
    }
    known |= more_ids(clinic, known)
    # With real ids, the generated queries and bodies get past the 404.
    settings = "[parameters]\n" + "".join(
        f'"path.{name}" = "{value}"\n' for name, value in known.items()
    )
    (tmp_path / "schemathesis.toml").write_text(settings)

    def run(person, *selection):
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{person.url}/openapi.json",
            *selection,
        ]
        command += [
            "--header",
            f"Authorization: Bearer {person.token}",
            "--checks",
            "not_a_server_error",
        ]
        command += [
            "--phases",
            "fuzzing",
            "--max-examples",
            "12",
            "--seed",
            "1",
            "--generation-database",
            "none",
        ]
        command += [
            "--request-timeout",
            "60",
            "--suppress-health-check",
            "all",
            "--max-redirects",
            "0",
        ]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        assert result.returncode == 0, result.stdout[-6000:] + result.stderr
        assert " passed" in result.stdout

    run(clinic.clinician, "--include-path-regex", "corrections|signature|bed-window")
    run(clinic.admin, "--exclude-method", "DELETE", "--exclude-path-regex", "logout")
    run(clinic.admin, "--include-method", "DELETE")
