import json

import pytest

from nightwave_lab.ablations.__main__ import main
from tests.lab.easy import SEED


@pytest.mark.slow
def test_the_ablation_command_shows_that_the_event_rules_help(capsys):
    main(["he-events", f"--seed={SEED}"])
    found = json.loads(capsys.readouterr().out)

    ruled, raw = (each["events_per_hour_mae"] for each in found["he-events"].values())
    assert ruled < raw
    assert found["nights"] == "simulated"
