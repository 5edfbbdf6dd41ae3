from http import HTTPStatus
from uuid import UUID

from fastapi import APIRouter
from sqlalchemy import select

from nightwave_api.access import Admin, Operator, SignedIn
from nightwave_api.clinics.service import NewClinic, create_clinic_with_admin
from nightwave_api.context import Db
from nightwave_api.fields import Body, Name, TimeZone, View
from nightwave_api.paging import Page, Paging
from nightwave_platform.store.tables import Clinic

router = APIRouter(tags=["clinics"])


class ClinicView(View):
    id: UUID
    name: str
    time_zone: str


class ClinicChange(Body):
    name: Name | None = None
    time_zone: TimeZone | None = None


@router.get("/clinics")
def list_clinics(_: Operator, paging: Paging, db: Db) -> Page[ClinicView]:
    return paging.of(db, select(Clinic).order_by(Clinic.name, Clinic.id), ClinicView.each)


@router.post("/clinics", status_code=HTTPStatus.CREATED)
def create_clinic(body: NewClinic, _: Operator, db: Db) -> ClinicView:
    """A clinic comes with its own first admin; the operator cannot see into it."""
    return ClinicView.model_validate(create_clinic_with_admin(db, body)[0])


@router.get("/clinic")
def own_clinic(caller: SignedIn, db: Db) -> ClinicView:
    return ClinicView.model_validate(db.get_one(Clinic, caller.user.clinic_id))


@router.patch("/clinic")
def change_clinic(body: ClinicChange, caller: Admin, db: Db) -> ClinicView:
    """The time zone is the default for new patients."""
    clinic = db.get_one(Clinic, caller.user.clinic_id)
    clinic.name = body.name or clinic.name
    clinic.time_zone = body.time_zone or clinic.time_zone
    return ClinicView.model_validate(clinic)
