"""The things that the clinic's routes name."""


def ids(clinic, known):
    path = f"/patients/{known['patient_id']}/questionnaires"
    return {"total_id": clinic.admin.post(path, kind="ess", total=12)["id"]}
