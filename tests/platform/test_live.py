import asyncio
import json
import threading
from datetime import timedelta
from uuid import UUID

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from nightwave.analysis import analyze
from nightwave.signal.recording import Recording
from nightwave_api.live.hub import Hub
from nightwave_platform.runtime.notices import Notices, connect_redis
from nightwave_platform.store.tables import Patient
from tests.platform.support import (
    EVENING,
    RATE_HZ,
    WAIT_S,
    blocks_of,
    kill,
    onsets_s,
    receive_epochs,
    sleeping,
    steady,
)

pytestmark = pytest.mark.whole_stack


def close_code(live):
    with pytest.raises(ConnectionClosed) as closed:
        for _ in range(WAIT_S // 5):
            live.recv(WAIT_S)
    return closed.value.rcvd.code


def test_a_backlog_is_staged_in_order_as_the_causal_model_stages_it(clinic):
    patient, values = clinic.patient(), sleeping(120)
    with clinic.admin.watch(patient_ids=[patient], after=0) as live:
        clinic.device(patient).send(blocks_of(values, EVENING, block_s=7))
        epochs, _ = receive_epochs(live, 240)
    assert onsets_s(epochs) == list(range(0, 7200, 30))
    assert [each["stage"] for each in epochs] == analyze(
        Recording(values, RATE_HZ), live=True
    ).stages
    assert len(epochs[100]["trace"]) == 120


def test_a_viewer_catches_up_and_the_service_resumes_after_a_restart(clinic, stack):
    patient, values = clinic.patient(), sleeping(40)
    device, blocks = clinic.device(patient), blocks_of(values, EVENING, block_s=20)
    with clinic.admin.watch(after=0) as live:
        device.send(blocks[:61])
        before, cursor = receive_epochs(live, 40)
    connect_redis(stack.settings.redis_url.get_secret_value()).flushall()
    kill(stack, "realtime")
    device.send(blocks[61:])
    with clinic.admin.watch(after=cursor) as live:
        after, _ = receive_epochs(live, 40)
    assert onsets_s(before + after) == list(range(0, 2400, 30))
    undisturbed = analyze(Recording(values, RATE_HZ), live=True).stages
    assert np.mean([each["stage"] for each in after] == np.array(undisturbed[40:])) >= 0.9


def test_a_missing_block_is_waited_for(clinic):
    patient, other = clinic.patient(), clinic.patient()
    device, blocks = clinic.device(patient), blocks_of(steady(10), EVENING)
    with clinic.admin.watch(patient_ids=[patient], after=0) as live:
        device.send(blocks[:5] + blocks[6:])
        first, _ = receive_epochs(live, 10)
        # Once a later bed has been staged, the service has seen the hole and passed it by.
        with clinic.admin.watch(patient_ids=[other], after=0) as later:
            clinic.device(other).send(blocks_of(steady(1), EVENING))
            receive_epochs(later, 2)
        device.send(blocks[5:6])
        rest, _ = receive_epochs(live, 10)
    assert len(first) == 10
    assert all(each["trace"] and None not in each["trace"] for each in rest)


def test_a_short_gap_is_unscored_and_a_long_one_starts_afresh(clinic):
    patient = clinic.patient()
    device = clinic.device(patient)
    for start_s in (0, 420, 7207):
        device.send(blocks_of(steady(5), EVENING + timedelta(seconds=start_s)))
    with clinic.admin.watch(after=0) as live:
        epochs, _ = receive_epochs(live, 34)
    assert onsets_s(epochs) == [*range(0, 720, 30), *range(7207, 7507, 30)]
    assert {each["stage"] for each in epochs[10:14]} == {"unscored"}
    assert {(each["evidence"], each["present"]) for each in epochs[10:14]} == {("no_data", None)}


def test_a_ward_shows_its_own_clinic_and_a_patient_their_own_bed(clinic, stack):
    elsewhere = type(clinic)(stack)
    foreign, one, two = elsewhere.patient(), clinic.patient(), clinic.patient()
    for owner, patient in ((elsewhere, foreign), (clinic, two), (clinic, one)):
        with owner.admin.watch(patient_ids=[patient], after=0) as live:
            owner.device(patient).send(blocks_of(steady(1), EVENING))
            receive_epochs(live, 2)
    elsewhere.close()

    def seen_by(person):
        with person.watch(after=0) as live:
            return {each["patient_id"] for each in receive_epochs(live, 1)[0]}

    patient_one = clinic.account("patient", one)
    assert seen_by(clinic.clinician) == {one, two}
    assert seen_by(patient_one) == {one}
    for person, patient in ((patient_one, two), (clinic.clinician, foreign)):
        with person.watch(patient_ids=[patient], after=0) as live:
            assert close_code(live) == 4404


def test_without_a_login_or_from_another_site_there_is_no_socket(clinic):
    for hello, code in (("{}", 4401), ('{"token": "guess"}', 4401), ("hello", 4422)):
        with connect(clinic.admin.live_url, proxy=None) as live:
            live.send(hello)
            assert close_code(live) == code
    with pytest.raises(InvalidStatus):
        connect(clinic.admin.live_url, origin="https://elsewhere.example", proxy=None)


def test_disabling_a_user_cuts_their_socket(clinic):
    user_id = clinic.clinician.get("/auth/me")["id"]
    with clinic.clinician.watch() as live:
        assert json.loads(live.recv(WAIT_S))["epochs"] == []
        clinic.admin.call("PATCH", f"/users/{user_id}", json={"disabled": True})
        assert close_code(live) == 4401


def test_an_epoch_wakes_the_viewers_of_its_patient_and_clinic_and_no_others(clinic, db):
    one, other = clinic.patient(), clinic.patient()
    hub, stop = Hub(Notices(clinic.stack.settings.redis_url.get_secret_value())), threading.Event()

    async def woken():
        with (
            hub.viewing({UUID(one)}) as own,
            hub.viewing({db.get_one(Patient, UUID(one)).clinic_id}) as ward,
            hub.viewing({UUID(other)}) as neighbours,
        ):
            threading.Thread(target=hub.listen, args=(asyncio.get_running_loop(), stop)).start()
            try:
                clinic.device(one).send(blocks_of(steady(30), EVENING))
                await asyncio.wait_for(own.wait(), WAIT_S)
            finally:
                stop.set()
            return ward.is_set(), neighbours.is_set()

    assert asyncio.run(woken()) == (True, False)
