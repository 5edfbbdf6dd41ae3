"""The study that a request names, for routes and pages."""

from typing import Annotated
from uuid import UUID

from fastapi import Depends, Query

from nightwave_api.access import SignedIn, ThePatient
from nightwave_api.context import Db
from nightwave_api.fields import Serial
from nightwave_api.review import studies
from nightwave_api.review.schemas import MOST_STUDY_NIGHTS, StudyView


def _study(
    caller: SignedIn,
    patient: ThePatient,
    db: Db,
    number: Annotated[Serial | None, Query(description="The number of a signed study.")] = None,
    night: Annotated[
        list[UUID] | None,
        Query(
            max_length=MOST_STUDY_NIGHTS,
            description="Without a number: the id of each night to cover. By default, the main "
            "sleeps of the seven days up to the latest.",
        ),
    ] = None,
) -> StudyView:
    if number is not None:
        return studies.get_study(db, caller, patient, number)
    return studies.preview_study(db, caller, patient, night or ())


TheStudy = Annotated[StudyView, Depends(_study)]
