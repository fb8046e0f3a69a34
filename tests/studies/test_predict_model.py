"""What `predict` learns beyond distance: covariates, direction, skew and cycles. And the papers' estimators."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import approx_fprime
from statsmodels.tsa.arima.model import ARIMA

from gossipsense.core import AssumptionWarning, InputError
from gossipsense.estimators.field import likelihood
from gossipsense.estimators.field.cycles import Cycles, repeating
from gossipsense.estimators.field.geometry import COVARIATE_UNIT, slopes
from gossipsense.estimators.field.learning import FAMILY
from gossipsense.estimators.field.model import among
from gossipsense.estimators.field.skew import Transform
from gossipsense.estimators.field.smoother import Answer, Query, smooth
from gossipsense.studies import load_result, predict
from support import command


def gaussian_field(points, epochs, seed=0, memory=0.5):
    """Of variance 1, with a range of 0.5 and a little noise."""
    rng, r = np.random.default_rng(seed), np.sqrt(3) * np.linalg.norm(points[:, None] - points, axis=2) / 0.5
    field = rng.multivariate_normal(np.zeros(len(points)), (1 + r) * np.exp(-r), epochs)
    for t in range(1, epochs):
        field[t] = memory * field[t - 1] + (1 - memory**2) ** 0.5 * field[t]
    return field + rng.normal(0, 0.1, field.shape)


def scattered(count):
    return np.random.default_rng(1).random((count, 2))


def rmse(table, truth):
    return np.sqrt(((table["estimate"] - np.ravel(truth)) ** 2).mean())


def covered(table, truth):
    return (table["lower"] <= np.ravel(truth)) & (np.ravel(truth) <= table["upper"])


def hills():
    """Fourteen stations, whose temperature falls by 6.5 degrees a kilometre, and two places a step apart."""
    sites = pd.DataFrame(50 * scattered(14), columns=["x", "y"]).assign(height=np.linspace(200, 1900, 14))
    readings = 15 - 0.0065 * sites["height"].to_numpy() + 0.5 * np.arange(6)[:, None]
    return readings, sites, pd.DataFrame({"sensor": ["valley", "peak"], "x": [25, 26], "y": 25, "height": [200, 1900]})


def test_the_smoother_with_slopes_is_the_joint_gaussian_posterior():
    rng, lags = np.random.default_rng(0), np.abs(np.subtract.outer(*[np.arange(4)] * 2))
    points, values = rng.normal(0, 0.3, (7, 3)), rng.normal(size=(4, 5))
    z = points[:, 2] / COVARIATE_UNIT
    K = sum(np.kron(term.memory**lags, among((term,), points)) for term in FAMILY)
    K += sum(term.variance * np.kron(term.memory**lags, np.outer(z, z)) for term in slopes([2]))
    seen, query = np.tile(np.arange(7) < 5, 4), Query(points[5:], np.full(2, -1), range(4))
    weights = np.linalg.solve(K[seen][:, seen], K[seen][:, ~seen])
    (found,) = smooth(FAMILY + slopes([2]), points[:5], values[..., None], np.zeros((4, 5)), [query]).answers
    np.testing.assert_allclose(found.mean.ravel(), values.ravel() @ weights, atol=1e-9)
    np.testing.assert_allclose(found.variance.ravel(), np.diag(K[~seen][:, ~seen] - K[~seen][:, seen] @ weights))


def test_the_gradient_by_the_stretch_matches_finite_differences():
    rng = np.random.default_rng(0)
    sample, directions = likelihood.summarise(rng.random((6, 3)), [rng.normal(size=(9, 6))]), rng.normal(size=(2, 3, 3))
    layout = likelihood._Layout(FAMILY + slopes([2]), [1, 4, 5, 7], [0.8, 0.95, 0.995], directions + directions.mT)
    numbers = layout.numbers(layout.family, np.array([0.1, -0.2]))
    expected = approx_fprime(numbers, lambda x: likelihood._cost(layout, x, sample)[0], 1e-7)
    np.testing.assert_allclose(likelihood._cost(layout, numbers, sample)[1], expected, rtol=1e-3, atol=1e-3)


def test_a_covariate_tells_the_valley_from_the_peak(tmp_path):
    readings, sites, places = hills()
    pd.DataFrame(readings).add_prefix("s").to_csv(tmp_path / "r.csv", index=False)
    sites.assign(sensor=[f"s{k}" for k in sites.index]).to_csv(tmp_path / "s.csv", index=False)
    places.to_csv(tmp_path / "at.csv", index=False)
    flags = "--sensors", "s.csv", "--at", "at.csv", "--covariate", "height", "--out", "out"
    done = command("predict", "r.csv", *flags, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    result = load_result(tmp_path / "out")
    assert result.predictions["estimate"][:2].tolist() == pytest.approx([13.70, 2.65], abs=0.005)
    assert "lasting slope with height" in set(result.field_model["term"])
    flat, drawn = result.field_map["estimate"], result.figures["field-estimate"].axes[0].collections[0]
    assert np.ptp(drawn.norm(flat.to_numpy())) < 0.5  # at one height the field is flat, and must look so


def test_a_covariate_in_another_unit_is_pointed_out():
    readings, sites, places = hills()
    with pytest.warns(AssumptionWarning, match="height is far outside the sensors': peak"):
        predict(readings, sites, places.assign(height=places["height"] / 0.3048), covariates="height")


@pytest.mark.parametrize("degrees", [0, 35, 120])
def test_stripes_are_found_from_one_survey(degrees):
    across = np.array([-np.sin(np.radians(degrees)), np.cos(np.radians(degrees))])
    points, at = 10 * scattered(30), 5 + np.arange(-3, 4, 2)[:, None] * across
    result = predict(np.sin(1.5 * points @ across).round(2)[None], points, at)
    np.testing.assert_allclose(result.predictions["estimate"], np.sin(1.5 * at @ across), atol=0.05)
    assert (result.summary["anisotropy_angle"] - degrees + 90) % 180 == pytest.approx(90, abs=1)


def test_a_stretch_is_recovered_and_none_is_invented():
    points = scattered(20)
    assert predict(gaussian_field(points * [1, 3], 60), points).summary["anisotropy"] == pytest.approx(3, rel=0.15)
    assert "anisotropy" not in predict(gaussian_field(points, 60), points).summary


@given(st.floats(-3, 3), st.floats(0.01, 1))
def test_the_way_back_gives_the_lognormal_moments(mean, sd):
    found = Transform("log").moments(Answer(np.array([mean]), np.array([sd**2])))
    assert np.ravel(found) == pytest.approx(stats.lognorm(sd, scale=np.exp(mean)).stats(), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "skew"), [("log", np.exp), ("sqrt", lambda z: (z + 1.5).clip(0) ** 2), ("none", lambda z: z + 5)]
)
def test_the_transform_is_found_and_bounds_hold_at_every_level(name, skew):
    points = scattered(80)
    values = skew(gaussian_field(points, 300, memory=0))
    result = predict(values[:, :25], points[:25], points[25:])
    table, inside = result.predictions, covered(result.predictions, values[:, 25:])
    assert result.summary["transform"] == name and table["lower"].min() >= 0
    fifths = inside.groupby(pd.qcut(table["estimate"], 5, labels=False)).mean()
    assert fifths[int(name == "sqrt") :].between(0.85, 0.95).all()  # a bound of 0 holds all the zeros


def test_the_autoregression_forecasts_as_statsmodels_does():
    values, weights = np.random.default_rng(0).normal(size=200).cumsum(), np.array([0.6, 0.3])
    found = Cycles((), np.array([1, 3]), weights).forecast(values[:, None], 6)
    theirs = ARIMA(values, order=([1, 0, 1], 0, 0)).filter([values.mean(), *weights, 1.0]).get_forecast(6)
    np.testing.assert_allclose(found.mean[:, 0], theirs.predicted_mean)
    np.testing.assert_allclose(found.variance[:, 0] / found.variance[0], theirs.var_pred_mean)


def test_walks_and_trends_seldom_pass_for_cycles():
    rng = np.random.default_rng(0)
    walks = [rng.normal(drift, 1, (120, 1)).cumsum(axis=0) for drift in (0, 3) for _ in range(50)]
    assert np.mean([bool(repeating(walk, [24])) for walk in walks]) <= 0.05


def test_a_field_is_forecast_with_its_daily_cycle():
    points, times = scattered(12), pd.date_range("2024-01-01", periods=9 * 24, freq="h")
    values = gaussian_field(points, len(times)) + np.outer(np.sin(np.pi * times.hour / 12), 4 + 4 * points[:, 0])
    result = predict(pd.DataFrame(values[:, :9], times)[:-24], points[:9], points[9:], ahead=24)
    table = result.predictions.tail(3 * 24)
    assert result.summary["cycles"] == "24 epochs"
    assert rmse(table, values[-24:, 9:]) < 1.3 and covered(table, values[-24:, 9:]).mean() > 0.8  # the rest has sd 1


def test_series_without_positions_are_forecast_past_gaps_and_a_last_spike():
    times = pd.date_range("2024-01-01", periods=6 * 7 * 6, freq="4h")
    truth = 10 + 3 * np.sin(np.pi * times.hour.to_numpy() / 12) - 2.0 * (times.day_of_week > 4)
    table = pd.DataFrame({"load": truth + np.random.default_rng(0).normal(0, 0.1, len(times)), "flat": 2.0}, times)[
        :-12
    ]
    table.iloc[100:108, 0], table.iloc[-1, 0] = np.nan, 1e30
    result = predict(table, ahead=12)
    load, flat = (result.predictions.query(f"sensor == '{name}'") for name in table)
    assert set(result.series_model["transform"]) == {"none"}
    assert result.series_model["cycles"].tolist() == ["6 and 42 epochs", "none"]
    assert rmse(load[-12:], truth[-12:]) < 0.15 and rmse(load[100:108], truth[100:108]) < 0.15
    assert table.index[-1] in set(result.flagged["time"]) and flat["estimate"].tolist() == pytest.approx(
        [2] * len(times)
    )
    assert set(result.figures) == {"field-series", "field-flags"}


def test_a_series_that_varies_in_proportion_is_taken_in_logarithms():
    values = np.exp(gaussian_field(scattered(1), 600, memory=0.9))
    assert predict(values, ahead=1).summary["transform"] == "log"


def test_a_period_can_be_given_in_epochs():
    values = np.tile([1.0, 5, 2, -3, 0], 9)
    assert predict(values[:-5], ahead=5, period=5).predictions["estimate"].tolist() == pytest.approx(values, abs=1e-6)


def test_new_england_is_forecast_better_than_by_yesterday_or_last_week(shared_data):
    table = pd.read_csv(shared_data / "isone_load" / "readings.csv", index_col="time")[["CT"]]
    load, squares = table.to_numpy()[:, 0], []
    for end in range(len(load) - 24, len(load) - 24 * 30, -24 * 8):
        ours = predict(table[:end], ahead=24).predictions["estimate"].to_numpy()[-24:]
        squares.append(
            (np.array([ours, load[end - 24 : end], load[end - 168 : end - 144]]) - load[end : end + 24]) ** 2
        )
    ours, *naive = np.mean(squares, axis=(0, 2))
    assert ours < min(naive)


@pytest.mark.parametrize("estimator", ["kriged", "student-t"])
def test_a_papers_estimator_predicts_past_spikes_and_is_scored_beside_ours(estimator):
    points = scattered(40)
    values = 20 + gaussian_field(points, 40)
    dirty = values[:, :30].copy()
    dirty[[5, 17], [3, 8]] += 30
    result = predict(dirty, points[:30], points[30:], ahead=2, estimator=estimator)
    table, ours = result.predictions, predict(dirty, points[:30], points[30:]).predictions
    assert rmse(table[:400], values[:, 30:]) < 1.5 * rmse(ours, values[:, 30:])
    assert table["sd"][400:].min() > table["sd"][:400].median()
    assert {(5, "3"), (17, "8")} <= set(zip(result.flagged["time"], result.flagged["sensor"], strict=True))
    assert result.comparison["estimator"].tolist() == [estimator, "field"]
    assert result.comparison["rmse"].between(0.1, 0.6).all()  # above the noise, and well below the field's sd


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covariates": ["altitude"]}, "names 'altitude', but the columns are"),
        ({"at": hills()[2].drop(columns="height")}, "names 'height', but the columns are"),
        ({"at": hills()[2].assign(height=[1, np.nan])}, "height.*missing"),
        ({"sensors": hills()[1].assign(height=3)}, "height of every sensor is 3"),
        ({"at": None, "grid": 4}, "not known on a grid"),
        ({"transform": "logg"}, "Did you mean 'log'"),
        ({"transform": "sqrt", "readings": hills()[0] - 8}, "below zero"),
        ({"coverage": 90}, "coverage is 90"),
        ({"period": 1}, "period is 1"),
        ({"estimator": "kriged", "method": "markov"}, "its own noise model"),
        ({"sensors": None}, "at needs the sensors' positions"),
        ({"sensors": None, "at": None, "covariates": ()}, "needs 10 readings"),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, message):
    given = dict(zip(("readings", "sensors", "at"), hills(), strict=True), covariates=["height"])
    with pytest.raises(InputError, match=message):
        predict(**given | change)
