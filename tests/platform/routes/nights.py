"""The ids that the routes of uploads need."""

from tests.platform.support import as_csv, steady


def ids(clinic, known):
    uploaded = clinic.admin.call(
        "POST",
        f"/patients/{known['patient_id']}/uploads",
        params={"filename": "nap.csv", "start": "2024-06-01T14:00:00"},
        content=as_csv(steady(2)),
    )
    return {"upload_id": uploaded["id"]}
