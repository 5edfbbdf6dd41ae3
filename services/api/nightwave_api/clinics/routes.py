from http import HTTPStatus

from fastapi import APIRouter

from nightwave_api.access import Admin, Operator, SignedIn
from nightwave_api.clinics import service
from nightwave_api.clinics.schemas import ClinicChange, ClinicView, NewClinic
from nightwave_api.context import Db
from nightwave_api.paging import Page, Paging

router = APIRouter(tags=["clinics"])


@router.get("/clinics")
def list_clinics(caller: Operator, paging: Paging, db: Db) -> Page[ClinicView]:
    """Every clinic on this server, by name."""
    return service.list_clinics(db, caller, paging)


@router.post("/clinics", status_code=HTTPStatus.CREATED)
def create_clinic(body: NewClinic, caller: Operator, db: Db) -> ClinicView:
    """Create a clinic with its own first admin. The operator's account cannot see into it."""
    return ClinicView.model_validate(service.create_clinic(db, caller, body))


@router.get("/clinic")
def own_clinic(caller: SignedIn, db: Db) -> ClinicView:
    """The caller's clinic."""
    return ClinicView.model_validate(service.own_clinic(db, caller))


@router.patch("/clinic")
def change_clinic(body: ClinicChange, caller: Admin, db: Db) -> ClinicView:
    """Change the settings of the caller's clinic."""
    return ClinicView.model_validate(service.change_clinic(db, caller, body))
