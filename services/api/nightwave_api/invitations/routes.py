from http import HTTPStatus

from fastapi import APIRouter, Request

from nightwave_api.access import Anonymous, Staff, ThePatient, action_of
from nightwave_api.context import Ctx, Db, SiteUrl
from nightwave_api.invitations import service
from nightwave_api.invitations.schemas import Acceptance, InvitationView, NewInvitation
from nightwave_api.users.schemas import UserView

router = APIRouter(tags=["patients"])


@router.post("/patients/{patient_id}/invitation", status_code=HTTPStatus.CREATED)
def invite(
    caller: Staff,
    patient: ThePatient,
    context: Ctx,
    site_url: SiteUrl,
    db: Db,
    body: NewInvitation | None = None,
) -> InvitationView:
    """Invite a patient to make their account. It works once, and replaces any earlier one."""
    email = body.email if body else None
    return service.invite(db, caller, patient, context.settings, site_url, email)


@router.post("/auth/join", status_code=HTTPStatus.CREATED)
def join(body: Acceptance, _: Anonymous, request: Request, db: Db) -> UserView:
    """Make a patient's account from an invitation's code."""
    return UserView.model_validate(service.join(db, body, action_of(request)))
