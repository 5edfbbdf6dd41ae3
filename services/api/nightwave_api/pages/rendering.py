"""Templates, and what every one of them can use."""

from datetime import date, datetime
from typing import Annotated, Any
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from fastapi import Depends, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from nightwave import clock
from nightwave.care.attention import Thresholds
from nightwave.display import figures
from nightwave.display.hypnogram import stage_label
from nightwave.report import NOT_A_MEDICAL_DEVICE
from nightwave_api.access import Enrolling, SignedIn
from nightwave_api.auth import browser
from nightwave_api.context import Ctx, Db
from nightwave_api.fields import time_zones
from nightwave_api.problems import TotpRequired, as_problem
from nightwave_platform.mail import can_mail
from nightwave_platform.store.tables import Clinic

TREATMENTS = {"cpap": "CPAP", "medication": "Medication", "cbti": "CBT-I", "other": "Other"}


def day_name(day: date) -> str:
    return f"{day:%a} {day.day} {day:%b}" + ("" if day.year == clock.now().year else f" {day.year}")


def plural(count: float, one: str, many: str | None = None) -> str:
    """Write a count with its noun: "1 night", "2 nights"."""
    return f"{count:,.10g} {one if count == 1 else many or one + 's'}"


def _local(moment: datetime, zone: str, with_day: bool = True) -> str:
    there = moment.astimezone(ZoneInfo(zone))
    return f"{day_name(there.date())}, {there:%H:%M}" if with_day else f"{there:%H:%M}"


def _ago(moment: datetime | None) -> str:
    if moment is None:
        return "never"
    minutes = (clock.now() - moment).total_seconds() // 60
    if minutes < 120:
        return "just now" if minutes < 1 else f"{minutes:.0f} min ago"
    return f"{minutes // 60:.0f} h ago" if minutes < 48 * 60 else f"{minutes // 1440:.0f} days ago"


_templates = Environment(
    loader=PackageLoader("nightwave_api.pages"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters.update(
    ago=_ago,
    day=day_name,
    duration=figures.duration,
    hhmm=lambda time: f"{time:%H:%M}",
    local=_local,
    number=figures.number,
    plural=plural,
    stage=stage_label,
)
_templates.globals.update(
    AHI_CAVEAT=figures.AHI_CAVEAT,
    NOT_A_MEDICAL_DEVICE=NOT_A_MEDICAL_DEVICE,
    THRESHOLDS=Thresholds.model_fields,
    TREATMENTS=TREATMENTS,
    time_zones=time_zones,
)


def register(*, filters: dict[str, Any] | None = None, **values: Any) -> None:
    """Give every template these filters and global values. A page module calls it on import."""
    _templates.filters.update(filters or {})
    _templates.globals.update(values)


def render(request: Request, template: str, **values: Any) -> HTMLResponse:
    def link(**changed: object) -> str:
        """Return this page's address with some of its query changed; None leaves a part out."""
        query = {**request.query_params, **changed}
        return "?" + urlencode({name: value for name, value in query.items() if value is not None})

    defaults = {"user": None, "path": request.url.path, "link": link}
    return HTMLResponse(_templates.get_template(f"{template}.html").render(defaults | values))


def error_page(request: Request, error: Exception) -> Response:
    problem, headers = as_problem(error)
    if problem.status == 401:
        wanted = request.url.path + (f"?{request.url.query}" if request.url.query else "")
        return RedirectResponse("/login?" + urlencode({"next": wanted}), 303)
    if isinstance(error, TotpRequired):
        return RedirectResponse("/account", 303)
    response = render(request, "error", problem=problem)
    response.status_code = problem.status
    response.headers.update(headers)
    return response


class _Screen:
    """Renders a page for whoever is signed in."""

    def __init__(self, request: Request, caller: SignedIn, context: Ctx, db: Db) -> None:
        self._request, self._context = request, context
        self._user, self._db = caller.user, db

    def __call__(self, template: str, **values: Any) -> HTMLResponse:
        cookie = self._request.cookies.get(browser.COOKIE, "")
        return render(
            self._request,
            template,
            user=self._user,
            clinic=self._db.get_one(Clinic, self._user.clinic_id),
            csrf=browser.csrf_token(self._context.settings, cookie),
            can_mail=can_mail(self._context.settings),
            **values,
        )


def _enrolling_screen(request: Request, caller: Enrolling, context: Ctx, db: Db) -> _Screen:
    return _Screen(request, caller, context, db)


Screen = Annotated[_Screen, Depends()]
# For the one page that staff see before they have the second factor that their clinic requires.
EnrollingScreen = Annotated[_Screen, Depends(_enrolling_screen)]
