import json

import pytest

from tests.formats.build import NIGHT, saved

pytestmark = pytest.mark.slow


def test_json_alone_on_standard_output_and_warnings_beside_it(tmp_path, run_cli):
    done = run_cli("stats", saved(tmp_path, "\n".join(NIGHT)), "--json")
    found = json.loads(done.stdout)
    assert (found["tib_min"], found["tst_min"], found["waso_min"]) == (40, 34, 3)
    assert done.stderr.startswith("warning: ") and "--epoch" in done.stderr


def test_the_table_shows_what_is_undefined_as_a_dash(tmp_path, run_cli):
    done = run_cli("stats", saved(tmp_path, "\n".join(NIGHT[:50])), "--epoch", 90)
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert {"Time in bed 1 h 15 min", "REM latency n/a from sleep onset"} <= set(lines)


def test_a_file_without_stages_is_one_line_of_error(tmp_path, run_cli):
    done = run_cli("stats", saved(tmp_path, "onset_s,duration_s,type\n5,12,Hypopnea\n"), "--json")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert "no sleep stages" in done.stderr
