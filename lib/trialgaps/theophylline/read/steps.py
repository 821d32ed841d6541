"""The steps by which a file of concentration curves is understood, in their order."""

from functools import partial

from trialgaps.read import (
    cdisc,
    codes,
    exports,
    forms,
    hidden_limits,
    records,
    results,
    status,
    treatments,
    wide,
)
from trialgaps.read.describe import Reader
from trialgaps.theophylline.read import clock, nonmem, occasions, profiles
from trialgaps.theophylline.read.roles import ROLES
from trialgaps.theophylline.read.trial import TheophyllineTrial


def _records(trial: TheophyllineTrial) -> TheophyllineTrial:
    """A mix of analytes or doses also shows as repeated rows, so only the first such problem is reported."""
    trial = occasions.refuse_several(clock.refuse_several_doses(records.refuse_mixes(trial)))
    return records.choose(trial, occasions.advice)


READER = Reader(
    TheophyllineTrial,
    ROLES,
    required=("subject", "time", "outcome"),
    censoring=True,
    shape=[partial(treatments.settle, as_given=True, crossover=True), partial(wide.stack, axis="time")],
    meaning=[
        records.labels,
        nonmem.samples,
        occasions.named,
        clock.read,
        occasions.guess,
        nonmem.doses,
        records.refuse_mixes,
        forms.limits,
        cdisc.derived_rows,
        forms.written_results,
        results.read,
        _records,
        codes.refuse,
        profiles.refuse_logs,
    ],
    doubts=[
        hidden_limits.warn_of_fractions,
        partial(hidden_limits.warn_of_blanks, look_low=profiles.blanks_look_low),
        cdisc.warn_of_flags,
        exports.warn_of_quality,
        status.warn_of_unused,
    ],
)
