"""The steps by which a file from a trial with dropout is understood, in their order."""

from functools import partial

from trialgaps.cirrhosis.read import event_table, roles, scale, subjects, visits
from trialgaps.cirrhosis.read.trial import CirrhosisTrial
from trialgaps.read import (
    arms,
    cdisc,
    codes,
    covariates,
    event_rows,
    exports,
    forms,
    records,
    results,
    treatments,
    wide,
)
from trialgaps.read.describe import Reader


def _facts_of_subjects(trial: CirrhosisTrial) -> CirrhosisTrial:
    """In a mix of analytes, each has a baseline of its own. The mix is then the problem to report."""
    return subjects.by_subject(records.refuse_mixes(trial))


READER = Reader(
    CirrhosisTrial,
    roles.ROLES,
    required=("subject", "group", "visit", "outcome"),
    occasion="visit",
    join=event_table.join,
    shape=[treatments.settle, exports.redcap_events, partial(wide.stack, axis="visit")],
    before_guessing=[roles.named_covariates, cdisc.find_baseline_flag],
    after_guessing=[roles.without_the_baseline],
    sizes=[visits.refuse_too_many],
    meaning=[
        records.labels,
        event_rows.mark_results,
        event_rows.without_events,
        arms.fill,
        _facts_of_subjects,
        cdisc.derived_rows,
        forms.written_results,
        results.read,
        subjects.baseline_by_flag,
        visits.keep_baseline_only,
        records.unplanned,
        records.one_each,
        visits.settle,
        subjects.baseline,
        subjects.complete,
        covariates.kinds,
        arms.order,
        codes.refuse,
        scale.change,
        scale.logs,
    ],
    doubts=[cdisc.warn_of_flags, exports.warn_of_quality, visits.warn],
)
