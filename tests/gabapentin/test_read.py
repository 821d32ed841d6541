"""Two periods, spelt in other ways. The right reading is that of the tidy synthetic frame."""

import numpy as np
import pandas as pd
import pytest

from trialgaps import InputError, analyse
from trials import assert_read_as, doubts, periods

TIDY = periods()
LATER = TIDY.period == "Final"


def same(frame, tidy=TIDY, **parameters):
    assert_read_as("gabapentin", frame, tidy, **parameters)


def test_study_days_and_dates_are_counted_within_each_period():
    same(TIDY.assign(time=TIDY.time + np.where(LATER, 83, -7)).rename(columns={"time": "Study day"}).dropna())
    days = pd.to_timedelta(TIDY.time + 56 * LATER + 3 * TIDY.subject, "D")
    same(TIDY.drop(columns="time").assign(date=pd.Timestamp("2024-01-01") + days))
    same(TIDY.assign(time=(TIDY.time + 7).map("{}:00".format)))


def test_a_shorter_period_gets_no_invented_rows():
    frame = TIDY.assign(time=TIDY.time + 50 * LATER)[LATER | (TIDY.time < 5)]
    found = analyse("gabapentin", frame)
    assert (found.imputed[".imp"] == 0).sum() == len(frame)
    assert f"Of {len(frame)} planned values, {frame.value.isna().sum()} are missing" in " ".join(
        found.details.paragraphs()
    )


@pytest.mark.parametrize(
    ("form", "labels"),
    [
        ("{0}_h{1}", ["base", "final"]),
        ("itch day {1} {0}", ["run-in", "treatment"]),
        ("{0}_t{1}", ["p1", "p2"]),
        ("t{1}_{0}", ["p1", "p2"]),
    ],
)
def test_a_column_for_each_period_and_time(form, labels):
    names = [form.format(labels[later], time) for later, time in zip(LATER, TIDY.time, strict=True)]
    wide = (
        TIDY.assign(name=names).pivot(index=["subject", "arm"], columns="name", values="value").reset_index()
    )
    same(wide)
    imputed = analyse("gabapentin", wide).imputed
    assert list(imputed) == [".imp", ".id", *wide, "imputed"]
    np.testing.assert_array_equal(imputed[imputed[".imp"] == 0].iloc[:, 4:-1], wide.iloc[:, 2:])


def test_logs_are_not_logged_again():
    found = analyse("gabapentin", TIDY.assign(log_count=np.log(TIDY.value)), outcome="log_count")
    assert not found.details.study.trial.log and not doubts(found)


@pytest.mark.parametrize(
    "labels",
    [["4 Wochen", "3 Monate"], ["7 Tage vor OP", "3 Tage nach OP"], ["Week 36", "Week 6 postpartum"]],
)
@pytest.mark.parametrize("sort", [False, True])
def test_periods_are_never_reversed_by_numbers_of_different_kinds(labels, sort):
    frame = TIDY.assign(period=np.where(LATER, labels[1], labels[0]))
    frame = frame.sort_values(["subject", "period"]) if sort else frame
    with pytest.raises(InputError, match="baseline_period"):
        analyse("gabapentin", frame)
    same(frame, baseline_period=labels[0])


def test_two_of_three_periods_can_be_chosen_by_their_stems():
    names = np.where(LATER, "post.", "pre.") + TIDY.time.astype(str)
    wide = (
        TIDY.assign(name=names).pivot(index=["subject", "arm"], columns="name", values="value").reset_index()
    )
    wide = wide.assign(**{f"fup.{k}": 1.5 for k in range(1, 7)})
    with pytest.raises(InputError, match="3 series"):
        analyse("gabapentin", wide)
    same(wide, outcome="pre,post")


DAY = periods(times=24)


def stamped(frame, hours, form="%Y-%m-%d %H:%M"):
    days = 3 * frame.subject + 56 * (frame.period == "Final")
    when = pd.Timestamp("2024-01-01") + pd.to_timedelta((1440 * days + 60 * hours).round(), "min")
    return frame.assign(time=when.dt.strftime(form))


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S", "%H:%M"])
@pytest.mark.parametrize("minutes", ["exact", "late", "either side", "any"])
def test_series_are_matched_by_the_time_of_day_whenever_they_start(form, minutes):
    rng, tidy = np.random.default_rng(0), DAY.assign(time=DAY.time - 1)
    tidy = tidy[(tidy.time > 5) | (tidy.subject % 4 > 0)].dropna()  # some lose their first readings
    start = 8 + tidy.subject % 9  # the monitor is fitted during the day, and runs overnight
    off = {
        "exact": 0,
        "late": 0.3 + rng.uniform(0, 0.1, len(tidy)),
        "either side": rng.uniform(-0.1, 0.1, len(tidy)),
        "any": tidy.subject * 0.37 % 0.95,
    }[minutes]
    same(stamped(tidy, tidy.time + 24 * (tidy.time < start) + off, form), tidy)


def test_a_short_series_keeps_its_clock_or_warns_that_its_start_is_a_guess():
    tidy = TIDY[(TIDY.time > 2) | (TIDY.subject % 4 > 0)]
    same(stamped(tidy, 9 + tidy.time / 6), tidy)
    same(stamped(TIDY, TIDY.subject % 9 + TIDY.time / 6))
    found = analyse("gabapentin", stamped(tidy, tidy.subject % 9 + tidy.time / 6))
    assert "first readings were the ones lost" in doubts(found)


def test_readings_that_share_an_hour_are_averaged_and_exported_as_they_were():
    tidy = DAY.assign(time=DAY.time - 1).dropna()
    extra = tidy[::17].assign(value=tidy.value + 2)
    frame = pd.concat([stamped(tidy, tidy.time), stamped(extra, extra.time + 0.1)])
    same(frame, tidy.assign(value=tidy.value + tidy.index.isin(extra.index)))
    imputed = analyse("gabapentin", frame).imputed
    np.testing.assert_array_equal(imputed[imputed[".imp"] == 2].value[: len(frame)], frame.value)


def test_actual_times_are_rounded_to_their_plan():
    same(DAY.assign(time=DAY.time + np.random.default_rng(0).uniform(-0.1, 0.1, len(DAY)).round(2)), DAY)


def test_a_heart_rate_is_not_the_hour():
    pulse = np.random.default_rng(0).integers(60, 90, len(DAY))
    same(stamped(DAY, DAY.time - 1).rename(columns={"time": "DATE.TIME"}).assign(HR=pulse), DAY)
    same(DAY.rename(columns={"time": "hr"}), DAY)
