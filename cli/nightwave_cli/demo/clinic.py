"""Setting the demo clinic up, and giving its patients their past."""

import random
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from uuid import UUID
from zoneinfo import ZoneInfo

from sqlalchemy import Engine, select, update
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave.signal.recording import Sensor, SignalKind
from nightwave.sleep.statistics import sleep_statistics
from nightwave_api.auth.passwords import generate_password, hash_password
from nightwave_api.clinics.schemas import NewClinic
from nightwave_api.clinics.service import create_clinic_with_admin
from nightwave_api.fields import time_zones
from nightwave_api.uploads.storing import store_recording
from nightwave_api.users.schemas import Account
from nightwave_cli.client import Client
from nightwave_cli.demo.cast import CAST, CBTI_DAYS_AGO, INSOMNIA, Case
from nightwave_lab.simulator import Profile, SimulatedNight, simulate_night
from nightwave_platform.store.tables import Patient, User

LOGINS = {role: f"{role}@demo.example" for role in ("clinician", "patient", "admin")}
PAST_NIGHTS = sum(case.nights for case in CAST)

_RATE_HZ = 4
_NAME = "Demo clinic"
_WITH_OXIMETER = (SignalKind.BREATHING, SignalKind.SPO2, SignalKind.PULSE)


@dataclass(frozen=True)
class Demo:
    password: str
    zone: ZoneInfo
    patient_ids: dict[Case, UUID]
    is_new: bool


def open_demo(engine: Engine, url: str) -> Demo:
    """Make the clinic unless it is there; either way its accounts get a new password."""
    password = generate_password()
    with Session(engine) as db, db.begin():
        users = db.scalars(select(User).where(User.email.in_(LOGINS.values()))).all()
        for user in users:
            user.password_hash = hash_password(password)
        if not users:
            admin = Account(email=LOGINS["admin"], name="Demo admin", password=password)
            create_clinic_with_admin(
                db, NewClinic(name=_NAME, time_zone=_where_it_is_night(), admin=admin)
            )
    api = Client(url, LOGINS["admin"], password)
    zone = ZoneInfo(api.get("/clinic")["time_zone"])
    show_analysing(url, password, is_analysing=not users)
    if not users:
        _enrol(api, url, password, clock.now().astimezone(zone).date())
    with Session(engine) as db, db.begin():
        # Or each page would ask the visitor to choose a password first.
        db.execute(
            update(User).where(User.email.in_(LOGINS.values())).values(has_own_password=True)
        )
    ids = {
        each["name"]: UUID(each["id"])
        for each in api.get("/patients", limit=500)["items"]
        if each["simulated"]
    }
    return Demo(
        password,
        zone,
        {case: ids[case.name] for case in CAST if case.name in ids},
        is_new=not users,
    )


def show_analysing(url: str, password: str, *, is_analysing: bool) -> None:
    """Say whether the history is still being analysed, in the name at the top of every page."""
    name = f"{_NAME}: still analysing its history" if is_analysing else _NAME
    Client(url, LOGINS["admin"], password).call("PATCH", "/clinic", json={"name": name})


def store_past(engine: Engine, url: str, demo: Demo, on_night: Callable[[], object]) -> None:
    """Store the signals of the past nights, newest first. The workers make the reports."""
    api = Client(url, LOGINS["patient"], demo.password)
    today = clock.now().astimezone(demo.zone).date()
    for days_ago in range(1, max(case.silent_days + case.nights for case in CAST) + 1):
        for case, patient_id in demo.patient_ids.items():
            if not 0 < days_ago - case.silent_days <= case.nights:
                continue
            morning = today - timedelta(days=days_ago)
            start, night = simulate(case, morning, days_ago, demo.zone, oximeter=case.has_oximeter)
            with Session(engine) as db, db.begin():
                store_recording(db, db.get_one(Patient, patient_id), night.recording, start)
            if case is INSOMNIA:
                note = "Very sleepy after lunch this week." if days_ago == 1 else ""
                entry = _remembered(start, night) | {"note": note}
                api.call("PUT", f"/patients/{patient_id}/diary/{morning}", json=entry)
            on_night()


def simulate(
    case: Case, morning: date, days_ago: int, zone: ZoneInfo, *, oximeter: bool = False
) -> tuple[datetime, SimulatedNight]:
    """One night of a case, and when it began."""
    seed = 1000 * case.person + days_ago
    vary, sleep = random.Random(seed), case.sleep(days_ago)
    to_bed_h, up_h = (hours + vary.gauss(0, 0.25) for hours in (sleep.to_bed_h, sleep.up_h))
    profile = Profile(
        person=case.person,
        ahi=sleep.ahi * vary.uniform(0.8, 1.2),
        sleep_latency_min=sleep.latency_min * vary.uniform(0.7, 1.3),
        sleep_efficiency_percent=min(98, sleep.efficiency_percent + vary.gauss(0, 2)),
    )
    start = datetime.combine(morning, time(), zone) + timedelta(seconds=round(3600 * to_bed_h))
    return start, simulate_night(
        seed,
        profile,
        duration_s=round(120 * (up_h - to_bed_h)) * 30,
        rate_hz=_RATE_HZ,
        sensor=Sensor.RADAR,
        signals=_WITH_OXIMETER if oximeter else (SignalKind.BREATHING,),
    )


def _where_it_is_night() -> str:
    """A time zone in which it is about 02:00 now, so that the patients are in bed."""
    cities = (
        name
        for name in time_zones()
        if name.startswith(("Europe/", "America/", "Asia/", "Pacific/", "Atlantic/"))
    )
    return min(cities, key=lambda name: abs(clock.now().astimezone(ZoneInfo(name)).hour - 2))


def _enrol(api: Client, url: str, password: str, today: date) -> None:
    responsible = api.post(
        "/users",
        email=LOGINS["clinician"],
        name="Demo clinician",
        password=password,
        role="clinician",
    )
    clinician = Client(url, LOGINS["clinician"], password)
    for number, case in enumerate(CAST, 1):
        patient_id = api.post(
            "/patients",
            name=case.name,
            record_number=f"DEMO-{number}",
            birth_date=str(date(1950 + 6 * number, number, 4 * number)),
            responsible_id=responsible["id"] if case.treatment else None,
            simulated=True,
        )["id"]
        since = clock.now() - timedelta(days=case.silent_days, hours=6)
        api.new_bed(patient_id, f"Simulated radar {number}", since)
        for kind, total, days_ago in case.questionnaires:
            day = str(today - timedelta(days=days_ago))
            api.post(f"/patients/{patient_id}/questionnaires", kind=kind, total=total, date=day)
        if case.treatment is not None:
            kind, label, days_ago = case.treatment
            starts_on = str(today - timedelta(days=days_ago))
            api.post(
                f"/patients/{patient_id}/treatments", kind=kind, label=label, starts_on=starts_on
            )
        if case is INSOMNIA:
            login = {"email": LOGINS["patient"], "name": case.name, "password": password}
            api.post("/users", **login, role="patient", patient_id=patient_id)
            for bedtime, days_ago in (("00:15", CBTI_DAYS_AGO + 1), ("00:00", CBTI_DAYS_AGO - 6)):
                window = {
                    "bedtime": bedtime,
                    "rise_time": "06:30",
                    "starts_on": str(today - timedelta(days=days_ago)),
                }
                clinician.call("PUT", f"/patients/{patient_id}/bed-window", json=window)


def _remembered(start: datetime, night: SimulatedNight) -> dict[str, object]:
    """A simulated diary: the true night in round numbers, and felt to be a little worse."""
    truth = sleep_statistics(night.hypnogram)
    return {
        "bedtime": f"{start:%H:%M}",
        "rise_time": f"{start + timedelta(minutes=truth.tib_min):%H:%M}",
        "latency_min": 5 * round(1.15 * (truth.sol_min or 0) / 5),
        "awake_min": 5 * round((truth.waso_min or 0) / 5),
        "rating": max(1, min(5, round(((truth.se_percent or 0) - 52) / 10))),
    }
