"""The revision that a request names, for the routes of every feature."""

from typing import Annotated

from fastapi import Depends, Query

from nightwave_api.access import SignedIn, TheNight
from nightwave_api.context import Db
from nightwave_api.fields import Serial
from nightwave_api.nights.service import get_revision
from nightwave_platform.store.tables import Revision


def _revision(
    caller: SignedIn,
    night: TheNight,
    db: Db,
    revision: Annotated[Serial | None, Query(description="Without it, the current one.")] = None,
) -> Revision:
    return get_revision(db, caller, night, revision)


TheRevision = Annotated[Revision, Depends(_revision)]
