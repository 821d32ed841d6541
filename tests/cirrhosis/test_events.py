"""Intercurrent events, in the ways that files give them. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import trials
from conftest import REFERENCE
from trialgaps import InputError, analyse

EVENTS = pd.read_csv(REFERENCE / "cirrhosis/events.csv")
NAMED = {"event_visit": "event_visit", "strategy": "strategy"}
WEEK, EVENT = (EVENTS[column].str[5:].astype(float) for column in ("visit", "event_visit"))
JOINED = {"event_visit": "visit", "strategy": "strategy"}
TABLE = EVENTS.loc[WEEK == EVENT, ["subject", "visit", "strategy"]]
PART_WAY = EVENTS.drop(columns="event_visit").assign(strategy=EVENTS.strategy.where(WEEK >= EVENT))


def read(frame, **parameters):
    """Each subject's strategy, the visits that it applies to, and the doubts."""
    found = analyse("cirrhosis", frame, **parameters)
    study = found.details.study
    return study.strategy[:, None] * study.trial.after_event, trials.doubts(found)


def wide():
    people = EVENTS.drop_duplicates("subject").drop(columns=["visit", "value"])
    values = EVENTS.pivot(index="subject", columns="visit", values="value")
    return people.join(values.rename(columns=lambda visit: f"score_week{visit[5:]}"), on="subject")


@pytest.mark.parametrize(
    ("frame", "parameters"),
    [
        (EVENTS.sample(frac=1, random_state=0), NAMED),
        (EVENTS.dropna(subset="value"), NAMED),
        (
            EVENTS.assign(event_visit=EVENTS.event_visit.str.upper().str.replace(" ", "").fillna("None")),
            NAMED,
        ),
        (
            EVENTS.assign(
                event_visit=EVENTS.event_visit.where(WEEK == 2), strategy=EVENTS.strategy.where(WEEK == 2)
            ),
            NAMED,
        ),
        (EVENTS.assign(visit=WEEK.astype(int), event_visit=EVENT), NAMED),
        (EVENTS.replace({"JR": "Jump to reference", "CR": "copy-reference", "CIR": "cir"}), NAMED),
        (trials.with_baseline_visit(EVENTS, "Baseline"), NAMED),
        (EVENTS.assign(AVISITN=WEEK / 2, event_visit=EVENT / 2), NAMED),
        (wide(), NAMED),
        (PART_WAY, {"strategy": "strategy"}),
        (PART_WAY.fillna({"strategy": "MAR"}), {"strategy": "strategy"}),
        (PART_WAY.assign(strategy=PART_WAY.strategy.where(WEEK == EVENT)), {"strategy": "strategy"}),
        (EVENTS.drop(columns=list(NAMED)), JOINED | {"join": TABLE}),
    ],
)
def test_every_layout_gives_the_same_events(frame, parameters):
    ours, doubts = read(frame, **parameters)
    assert_array_equal(ours, read(EVENTS, **NAMED)[0])
    assert not doubts


def test_a_strategy_on_a_subjects_first_row_or_on_all_starts_after_dropout():
    throughout = EVENTS.drop(columns="event_visit")
    for frame in (throughout, throughout.assign(strategy=EVENTS.strategy.where(WEEK == 2))):
        trial = analyse("cirrhosis", frame, strategy="strategy").details.trial
        assert_array_equal(trial.after_event, trial.dropped)


def test_an_event_at_a_visit_that_is_left_out_starts_at_the_next():
    thinned = EVENTS.assign(value=EVENTS.value.mask(WEEK == 6))
    assert_array_equal(read(thinned, **NAMED)[0], np.delete(read(EVENTS, **NAMED)[0], 2, axis=1))
    assert_array_equal(read(EVENTS, **NAMED, where="visit!=Week 6")[0], read(thinned, **NAMED)[0])


@pytest.mark.parametrize(
    ("frame", "parameters", "doubt"),
    [
        (EVENTS, {"strategy": "strategy"}, 'add event_visit="event_visit"'),
        (EVENTS, {"event_visit": "event_visit"}, 'add strategy="strategy"'),
        (
            EVENTS.assign(event_visit=EVENTS.event_visit.mask(EVENTS.subject == "S001")),
            NAMED,
            "no event_visit for 1 subject: S001",
        ),
        (EVENTS.assign(event_visit=np.nan, strategy=np.nan), NAMED, "nobody has an intercurrent event"),
        (EVENTS, NAMED | {"where": "visit!=Week 10"}, "'Week 10', which is not among the visits analysed"),
        (
            EVENTS.assign(kept=(WEEK < 10) & (EVENTS.subject != "S001")),
            NAMED | {"where": "kept=True"},
            "no row for 1 subject: S001",
        ),
        (
            EVENTS.drop(columns=list(NAMED)),
            JOINED | {"join": TABLE.replace("S001", "S0O1")},
            "S0O1. Their events are not used",
        ),
        (
            trials.dropout()
            .dropna()
            .assign(
                plan=lambda f: np.where(~f.subject.duplicated(keep="last") & (f.visit != "Week 12"), "JR", "")
            ),
            {"strategy": "plan"},
            "only at the last visit at which each subject was seen",
        ),
    ],
)
def test_what_may_be_misread_is_doubted(frame, parameters, doubt):
    assert doubt in read(frame, **parameters)[1]


@pytest.mark.parametrize(
    ("frame", "parameters", "message"),
    [
        (EVENTS.assign(event_visit=EVENT / 2), NAMED, "holds '4.*the visits after baseline are 'Week 2'"),
        (EVENTS.assign(event_visit=EVENTS.visit), NAMED, "another value in an earlier row"),
        (EVENTS.replace("CIR", "LMCF"), NAMED, "'LMCF', which is not one of mar, j2r"),
        (EVENTS.assign(strategy=EVENTS.strategy.mask(EVENTS.index == 4, "CR")), NAMED, "another value"),
        (
            EVENTS.assign(strategy=EVENTS.strategy.mask(EVENTS.index == 4, "MAR")),
            NAMED,
            "A strategy lasts to the end",
        ),
        (
            EVENTS.drop(columns=list(NAMED)),
            JOINED | {"join": pd.concat([TABLE, TABLE[:1].assign(visit="Week 10")])},
            "has an earlier row too",
        ),
        (
            EVENTS.assign(event_visit="Week 10", strategy="JR"),
            NAMED,
            "at Week 10, too few values come before an event",
        ),
    ],
)
def test_faulty_events_are_refused_by_name(frame, parameters, message):
    with pytest.raises(InputError, match=message):
        analyse("cirrhosis", frame, **parameters)


def test_values_after_an_event_are_kept_and_analysed_but_teach_the_model_nothing():
    found = analyse("cirrhosis", EVENTS, **NAMED)
    trial, based = found.details.trial, found.details.reference
    for plan, sets in based.multiple.completed.items():
        assert (sets[:, trial.seen] == trial.change[trial.seen]).all()
        pooled = based.multiple.pooled[plan]
        assert (np.abs(pooled.estimate - based.conditional[plan].estimate) < 0.25 * pooled.se).all()
    assert found.primary.equals(analyse("cirrhosis", EVENTS).primary)

    moved = EVENTS.assign(value=EVENTS.value + 50 * ((WEEK >= EVENT) & (EVENTS.strategy != "MAR")))
    other = analyse("cirrhosis", moved, **NAMED, imputations=2).details.reference
    ours, theirs = (next(m for m in own.models if "by_subject" in m.plans).mmrm for own in (based, other))
    assert_allclose(ours.fit.fixed, theirs.fit.fixed)


def test_a_strategy_that_leaves_nothing_to_fit_is_left_out_by_name():
    frame = EVENTS.assign(event_visit=np.where(EVENTS.arm == "Active", "Week 10", "")).drop(
        columns="strategy"
    )
    found = analyse("cirrhosis", frame, event_visit="event_visit", draws=50, imputations=5)
    assert "imputation model for jump to reference" in " ".join(found.warnings)
    assert "mi_j2r" not in set(found.results.method) and "jump" not in " ".join(found.details.paragraphs())


def test_a_site_seen_only_after_its_events_is_still_imputed():
    lone = EVENTS.subject == "S001"
    frame = EVENTS.assign(
        site=np.select([lone, EVENTS.index < 200], ["C", "A"], "B"),
        event_visit=EVENTS.event_visit.mask(lone, "Week 2"),
    )
    found = analyse("cirrhosis", frame, **NAMED, main_effects="site", imputations=5).details
    without = analyse("cirrhosis", frame[~lone], **NAMED, main_effects="site", imputations=5).details
    assert_allclose(
        *(own.reference.conditional["by_subject"].estimate for own in (found, without)), rtol=1e-4
    )
    assert "leaves out 1 covariate term" in " ".join(found.imputation_model())


def test_an_event_after_the_last_visit_analysed_affects_nothing():
    late = EVENTS.assign(event_visit=EVENTS.event_visit.where(EVENTS.event_visit.isna(), "Week 14"))
    applied, doubts = read(late, **NAMED)
    assert not applied.any() and doubts.endswith("affects no visit.")
