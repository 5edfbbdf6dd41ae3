"""The regression runs on statsmodels; here it is checked against the textbook formulas."""

import numpy as np
import pytest
from scipy import stats

from nightwave.errors import InputError
from nightwave_lab.ablations._cohorts import RATES_HZ, easy_night, write_cohort
from nightwave_lab.cohort import analyze_cohort
from tests.command import nightwave


@pytest.fixture
def people():
    """The drug adds 30 minutes, and its takers are older, which adds more."""
    rng = np.random.default_rng(0)
    drug, male = rng.integers(2, size=(2, 200))
    age = rng.normal(50 + 15 * drug, 8).round()
    latency = (20 + 30 * drug + 2 * age - 5 * male + rng.normal(0, 10, 200)).round(1)
    return {"latency": latency, "drug": drug, "age": age, "sex": np.where(male, "M", "F")}


def table(folder, columns):
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    (folder / "cohort.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return folder / "cohort.csv"


def test_the_fit_matches_the_normal_equations(people, tmp_path):
    fit = nightwave(
        "cohort", table(tmp_path, people), "--measure", "latency", "--variable", "drug", "--json"
    )

    x = np.column_stack([np.ones(200), people["drug"], people["age"], people["sex"] == "M"])
    inverse = np.linalg.inv(x.T @ x)
    beta = inverse @ x.T @ people["latency"]
    error = np.sqrt(np.diag(inverse) * np.square(people["latency"] - x @ beta).sum() / 196)
    expected = {
        "estimate": beta,
        "standard_error": error,
        "high": beta + stats.t.ppf(0.975, 196) * error,
        "p_value": 2 * stats.t.sf(np.abs(beta / error), 196),
        "vif": [None, *np.diag(np.linalg.inv(np.corrcoef(x[:, 1:].T)))],
    }
    for key, values in expected.items():
        assert [term[key] for term in fit["coefficients"].values()] == pytest.approx(list(values))
    assert list(fit["coefficients"]) == ["intercept", "drug", "age", "sex=male"]
    assert fit["coefficients"]["drug"]["low"] < 30 < fit["coefficients"]["drug"]["high"]
    assert fit["with_variable"]["mean"] - fit["without_variable"]["mean"] > 50
    assert (fit["vif_ok"], fit["warnings"]) == (True, [])


def test_repeated_nights_do_not_make_an_effect_more_certain(people, tmp_path):
    once = analyze_cohort(table(tmp_path, people), "latency", "drug")
    repeated = {k: np.tile(v, 9) for k, v in {**people, "patient": np.arange(200)}.items()}
    nine = analyze_cohort(table(tmp_path, repeated), "latency", "drug")

    errors = [fit["coefficients"]["drug"]["standard_error"] for fit in (once, nine)]
    assert errors[1] == pytest.approx(errors[0], rel=0.2)
    assert (nine["rows"], nine["patients"], nine["clustered_by_patient"]) == (1800, 200, True)


def test_collinearity_missing_cells_and_one_sex_are_reported(people, tmp_path):
    people |= {
        "age": 30 + 40 * people["drug"] + np.arange(200) % 3,
        "sex": ["male"] * 200,
        "drug": ["", *np.where(people["drug"][1:], "Yes", "no")],
    }
    fit = analyze_cohort(table(tmp_path, people), "latency", "drug")

    assert not fit["vif_ok"]
    for said in ("Not adjusted for sex", "VIF of drug and age", "1 of 200 rows"):
        assert said in " ".join(fit["warnings"])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"drug": [1] * 200}, "must divide the cohort"),
        ({"drug": ["sometimes"] * 200}, "not yes, no, 1 or 0"),
        ({"latency": [7] * 200}, "constant"),
        ({"age": [""] * 200}, "no filled column 'age'"),
        ({"drug": [0, 1] * 100, "sex": ["F", "M"] * 100}, "follows exactly"),
    ],
)
def test_a_cohort_that_cannot_be_fitted_says_why(people, tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        analyze_cohort(table(tmp_path, people | change), "latency", "drug")


def test_the_measure_can_come_from_the_recordings_of_a_manifest(tmp_path):
    nights = [
        easy_night(
            seed,
            epochs=10,
            rates_hz=dict.fromkeys(RATES_HZ, (14 + 4 * (seed % 2) + seed % 3 / 5) / 60),
            condition="asthma; COPD" if seed % 2 else "",
            age=40 + seed,
            sex="FM"[seed // 2 % 2],
        )
        for seed in range(8)
    ]
    data = write_cohort(tmp_path / "data", nights)
    fit = analyze_cohort(data, "breathing_rate_per_min", "condition=copd", model="bundled")
    assert fit["coefficients"]["condition=copd"]["estimate"] == pytest.approx(4, abs=0.5)
