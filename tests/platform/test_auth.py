from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from sqlalchemy import func, select, update

from nightwave_platform.store.tables import Login, User
from tests.platform.accounts import audit_of, log_in
from tests.platform.support import PASSWORD, new_email, stranger


@pytest.fixture
def http(stack):
    with stranger(stack) as client:
        yield client


def me(http, tokens):
    return http.get(
        "/auth/me", headers={"Authorization": f"Bearer {tokens['access_token']}"}
    ).status_code


def refresh(http, tokens):
    return http.post("/auth/refresh", json={"refresh_token": tokens["refresh_token"]})


def test_passwords_are_argon2_and_addresses_ignore_case(clinic, http, db):
    assert db.scalar(select(User.password_hash).where(User.email == clinic.admin.email)).startswith(
        "$argon2id$"
    )
    assert log_in(http, f" {clinic.admin.email.upper()} ").status_code == 200


def test_a_wrong_password_and_an_unknown_account_get_the_same_problem(clinic, http):
    wrong, unknown = log_in(http, clinic.admin.email, "wrong"), log_in(http, new_email())
    assert (wrong.status_code, wrong.json()) == (401, unknown.json())
    assert wrong.headers["content-type"] == "application/problem+json"


def test_an_expired_token_is_refreshed_once(clinic, http, db):
    tokens = log_in(http, clinic.admin.email).json()
    own = Login.user_id == clinic.admin.get("/auth/me")["id"]
    db.execute(update(Login).where(own).values(access_expires_at=func.now() - timedelta(seconds=1)))
    assert me(http, tokens) == 401
    renewed = refresh(http, tokens).json()
    assert me(http, renewed) == 200

    assert refresh(http, tokens).status_code == 401
    assert (me(http, renewed), refresh(http, renewed).status_code) == (401, 401)


def test_a_refresh_whose_answer_was_lost_can_be_retried(clinic, http):
    tokens = log_in(http, clinic.admin.email).json()
    with ThreadPoolExecutor(3) as pool:
        lost, *retried = pool.map(lambda _: refresh(http, tokens).json(), range(3))
    assert retried == [lost, lost]
    assert (me(http, lost), refresh(http, lost).status_code) == (200, 200)


def test_a_retry_that_comes_late_ends_the_login(clinic, http, db):
    tokens = log_in(http, clinic.admin.email).json()
    renewed = refresh(http, tokens).json()
    own = Login.user_id == clinic.admin.get("/auth/me")["id"]
    db.execute(
        update(Login).where(own).values(retry_until=Login.retry_until - timedelta(seconds=61))
    )
    assert (refresh(http, tokens).status_code, me(http, renewed)) == (401, 401)
    assert "refresh token was used twice" in audit_of(clinic)[-1]


@pytest.mark.parametrize("stolen", [0, 1])
def test_reuse_is_caught_however_often_the_thief_has_refreshed(clinic, http, stolen):
    pairs = [log_in(http, clinic.admin.email).json()]
    for _ in range(3):
        pairs.append(refresh(http, pairs[-1]).json())
    assert (refresh(http, pairs[stolen]).status_code, me(http, pairs[-1])) == (401, 401)


def test_logging_out_ends_that_login_alone(clinic, http):
    tokens = log_in(http, clinic.admin.email).json()
    http.post("/auth/logout", headers={"Authorization": f"Bearer {tokens['access_token']}"})
    assert (me(http, tokens), refresh(http, tokens).status_code) == (401, 401)
    assert clinic.admin.request("GET", "/auth/me").status_code == 200


def test_changing_a_password_ends_the_other_logins(clinic, http):
    other = log_in(http, clinic.admin.email).json()
    change = {"current_password": "not it", "new_password": "another long password"}
    assert clinic.admin.request("POST", "/auth/password", json=change).status_code == 403
    clinic.admin.post("/auth/password", **change | {"current_password": PASSWORD})
    assert me(http, other) == 401
    assert log_in(http, clinic.admin.email).status_code == 401
    assert log_in(http, clinic.admin.email, "another long password").status_code == 200


def test_a_cookie_reads_but_changes_nothing_without_the_csrf_token(clinic, http):
    login = {"email": clinic.admin.email, "password": PASSWORD}
    assert (
        http.post(
            "/auth/cookie", json=login, headers={"Origin": "https://elsewhere.example"}
        ).status_code
        == 403
    )
    assert "HttpOnly" in http.post("/auth/cookie", json=login).headers["set-cookie"]
    assert http.get("/patients").status_code == 200
    assert http.post("/patients", json={"name": "X"}).status_code == 403
    assert (
        http.post("/patients", json={"name": "X"}, headers={"X-CSRF-Token": "0" * 64}).status_code
        == 403
    )


def test_a_rejected_password_is_not_echoed(clinic):
    body = {"email": new_email(), "name": "N", "role": "clinician", "password": "hunter2"}
    response = clinic.admin.request("POST", "/users", json=body)
    assert response.status_code == 422
    assert "password" in response.json()["detail"]
    assert "hunter2" not in response.text


def test_bodies_past_the_limit_are_refused_declared_or_not(http):
    assert http.post("/auth/login", content=b" " * (2**20 + 1)).status_code == 413
    assert http.post("/auth/login", content=iter([b" " * 2**19] * 3)).status_code == 413
    nested = http.post(
        "/auth/login", content=b"[" * 100_000, headers={"Content-Type": "application/json"}
    )
    assert nested.status_code in (400, 422)


def test_paging_and_search(clinic):
    for name in ("Cara", "Abe", "100% Bo"):
        clinic.patient(name)
    page = clinic.admin.get("/patients", limit=2, offset=1)
    assert (page["total"], [each["name"] for each in page["items"]]) == (3, ["Abe", "Cara"])
    assert [each["name"] for each in clinic.admin.get("/patients", search="%")["items"]] == [
        "100% Bo"
    ]
    assert clinic.admin.request("GET", "/patients", params={"limit": 0}).status_code == 422
