"""The steps by which a file of assay results is understood, in their order."""

from copy import deepcopy
from dataclasses import replace
from functools import partial

from trialgaps.cytokine.read import analytes, censoring, doubts, plates, roles, visits, wide
from trialgaps.cytokine.read.trial import CytokineTrial
from trialgaps.errors import Message, option
from trialgaps.limits import check_panel, check_size, may_be_too_many
from trialgaps.read import (
    arms,
    cdisc,
    codes,
    covariates,
    event_rows,
    exports,
    forms,
    hidden_limits,
    records,
    results,
    scale,
    status,
    treatments,
)
from trialgaps.read.describe import Reader
from trialgaps.read.facts import distinct
from trialgaps.read.reading import Reading
from trialgaps.read.trial import AnyTrial

_CENSORED_COVARIATE = (
    "If it is the analyte's baseline, leave it out of covariates and give those results rows of their own,"
    " at a visit called Baseline. There they may lie beyond a limit."
)
_BELOW_A_LIMIT = Message(", or ", option("lloq", "NUMBER"), " if they are below a limit")


def _spread_covariates(trial: AnyTrial) -> AnyTrial:
    """A covariate may vary between samples. One that never does need only be written once."""
    if not trial.has("subject"):
        return trial
    for column in trial.plan.covariates:
        cells = trial.table[column].filled
        own = cells.groupby(trial.level("subject"))
        if cells.isna().any() and own.nunique().max() == 1:
            trial = trial.put(column, own.transform("first").fillna(""))
    return trial


def _with_covariates(trial: AnyTrial) -> AnyTrial:
    for column in trial.plan.covariates:
        trial = trial.leave_out(trial.table[column].missing, f"with no {column}", "").merged(column)
    return trial


def _one_each(trial: AnyTrial) -> AnyTrial:
    """Mixed analytes, or visits with no column, also show as repeated rows. Only the first is reported."""
    return records.choose(visits.refuse_unnamed(records.refuse_mixes(trial)))


def _order_arms(trial: AnyTrial) -> AnyTrial:
    """A baseline sample may be labelled as having no treatment yet, and one group is enough."""
    treated = trial.table.keep(~trial.before_treatment)
    if len(labels := treated.labels(trial.column("group"))[0]) < 2:
        return trial.decide("Arms", "There is one group, so no arms are compared.").with_plan(arms=labels)
    return arms.order(trial, treated)


def _refuse_too_large(trial: CytokineTrial) -> CytokineTrial:
    name, analyte, imputations = trial.table.name, trial.level("analyte"), trial.settings["imputations"]
    size = len(trial.outcomes) * distinct(analyte)
    check_size(name, "analytes", size)
    if size > 1 and may_be_too_many(len(trial.outcomes) * len(analyte), imputations):
        # Only samples under treatment count. Reading one analyte, off the record, shows which those are.
        one = trial.keep(analyte == 0).with_plan(outcomes=trial.outcomes[:1])
        one = replace(
            one, table=replace(one.table, reading=Reading(), numeric=set()), problems=deepcopy(trial.problems)
        )
        one = one.attempt(READER.meaning)
        if not one.problems.found:
            treated = ~one.before_treatment
            repeated = one.has("subject") and not one.text("subject")[treated].is_unique
            check_panel(name, size * int(treated.sum()), imputations, repeated)
    return trial


READER: Reader[CytokineTrial] = Reader(
    CytokineTrial,
    roles.ROLES,
    required=("group", "outcome"),
    occasion="period",
    censoring=True,
    shape=[
        plates.controls,
        plates.without_all_tests,
        partial(treatments.settle, crossover=True),
        exports.redcap_events,
        wide.stack,
    ],
    before_guessing=[covariates.named, cdisc.find_baseline_flag],
    after_guessing=[roles.result_columns, roles.single_group],
    sizes=[_refuse_too_large],
    meaning=[
        plates.olink_assays,
        records.labels,
        event_rows.mark_results,
        event_rows.without_events,
        arms.fill,
        records.refuse_mixes,
        plates.diluted_limits,
        forms.limits,
        cdisc.derived_rows,
        forms.written_results,
        results.read,
        censoring.warn_of_non_reactive,
        records.unplanned,
        _one_each,
        visits.settle,
        _spread_covariates,
        _with_covariates,
        partial(covariates.kinds, if_censored=_CENSORED_COVARIATE),
        _order_arms,
        codes.refuse,
        analytes.on_one_scale,
        scale.logs,
        censoring.with_zero_baselines_censored,
        partial(scale.refuse_what_has_no_log, otherwise=_BELOW_A_LIMIT),
        analytes.offer_a_choice,
    ],
    doubts=[
        hidden_limits.warn_of_fractions,
        censoring.warn_of_ties,
        partial(hidden_limits.warn_of_blanks, look_low=censoring.blanks_look_low),
        cdisc.warn_of_flags,
        exports.warn_of_quality,
        status.warn_of_unused,
        doubts.warn_of_design,
        doubts.warn_of_replicates,
        doubts.warn_of_a_baseline_column,
    ],
)
