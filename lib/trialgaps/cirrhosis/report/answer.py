"""The answer for a trial with dropout: what was found, what it assumes, and whether it survives."""

from typing import Any

import numpy as np

from trialgaps.cirrhosis.analysis import CirrhosisAnalysis
from trialgaps.cirrhosis.design import STRATEGIES, Visits
from trialgaps.cirrhosis.model.selection_maxima import ODDS_RATIOS_BY_ARM
from trialgaps.errors import count, joined
from trialgaps.files.cells import with_noun
from trialgaps.page.sizes import clear_side, in_group, places_for, size, size_range, sized
from trialgaps.page.text import decimals, number, spaced

PLANS = STRATEGIES | {"by_subject": "Each subject's own strategy"}
INFERENCES = {
    "satterthwaite": "Satterthwaite's degrees of freedom",
    "kenward_roger": "Kenward-Roger standard errors and degrees of freedom",
    "sandwich": "bias-reduced sandwich standard errors, with their own degrees of freedom",
}
MOST_CONTRASTS = 4  # that the answer spells out, and that have figures
SCENARIOS = len(ODDS_RATIOS_BY_ARM) ** 2
SIDES = {-1: "significantly lower", 0: "no longer significant", 1: "significantly higher"}
_SUPPOSES = {  # what a strategy takes the unseen values to have done, given the reference arm
    "j2r": "fared like similar subjects in {} from then on (jump to reference)",
    "cr": "fared as if they had been in {} all along (copy reference)",
    "cir": "gone on from where they were with the same changes as {} (copy increments in reference)",
    "by_subject": "followed the course that the file names for them (each subject's own strategy)",
}


def compared(found: CirrhosisAnalysis) -> range:
    """The positions of the arms that are spelt out and drawn."""
    return found.trial.active[:MOST_CONTRASTS]


def arm_name(found: CirrhosisAnalysis, arm: int) -> str:
    return in_group(found.trial.arms[arm], "arm")


def adjusted_for(found: CirrhosisAnalysis) -> list[str]:
    return ["the baseline value", *found.study.terms] if np.ptp(found.trial.baseline) else found.study.terms


def headline(found: CirrhosisAnalysis) -> str:
    trial, outcome = found.trial, found.study.table.label("outcome")
    mean = "geometric mean" if trial.log else "mean"
    if adjusted_for(found):
        mean = f"adjusted {mean}"
    sentences = []
    for arm in compared(found):
        places = (f"in {arm_name(found, k)}" for k in (arm, 0))
        amount = sized(found.main(arm), trial.log, found.confidence, *places)
        opening = f"The {mean} {outcome} at {found.last_visit}" if arm == 1 else "It"
        sentences.append(f"{opening} was {amount}.")
    return " ".join([*sentences, _significance(found)])


def _significance(found: CirrhosisAnalysis) -> str:
    clear = [k for k in found.trial.active if clear_side(found.main(k))]
    if len(found.final) == 1:
        return f"This difference is {'' if clear else 'not '}statistically significant."
    if not clear:
        text = f"No arm differs significantly from {arm_name(found, 0)}."
    else:
        which = f"only for {joined([arm_name(found, k) for k in clear])}"
        if len(clear) == len(found.final):
            which = "for every arm"
        text = (
            f"The difference is statistically significant {which}, with no allowance for the number of"
            " comparisons."
        )
    if rest := len(found.final) - len(compared(found)):
        text += f" The report's tables give the figures for {count(rest, 'more arm')}."
    return text


def paragraphs(found: CirrhosisAnalysis) -> list[str]:
    """What follows the headline: the assumption, and then how the result fares under others."""
    if not found.anyone_lost:
        return [f"{assumption(found)} The main analysis is {_model(found.trial)}."]
    if len(found.final) > 1:
        texts = [assumption(found), _checks(found), *(_checks_of(found, arm) for arm in compared(found))]
    else:
        tips = _tipping_points(found, 1)
        texts = [
            spaced(assumption(found), in_short(found)),
            *what_ifs(found),
            f"How wrong would the main assumption have to be to change the conclusion? {tips}",
            spaced(_selection_idea(found), selection_range(found, 1)),
        ]
    return list(filter(None, texts))


def _model(trial: Visits) -> str:
    if len(trial.visits) == 1:
        return "a linear regression on the one visit"
    return "a mixed model for repeated measures (MMRM)"


def assumption(found: CirrhosisAnalysis) -> str:
    trial, focus = found.trial, found.trial.focus
    lost, missed = trial.lost[:, focus].sum(), (~trial.seen & ~trial.lost)[:, focus].sum()
    how = f"had dropped out by {found.last_visit}"
    if (trial.lost != trial.dropped)[:, focus].any():
        how = f"were not seen at {found.last_visit} because of dropout or an earlier event"
    if lost:
        if len(trial.arms) <= MOST_CONTRASTS + 1:
            by_arm = np.bincount(trial.arm[trial.lost[:, focus]], minlength=len(trial.arms))
            how += f": {joined(f'{by_arm[k]:,} in {arm_name(found, k)}' for k in (*compared(found), 0))}"
        sentences = [
            f"Of the {len(trial.subjects):,} subjects, {lost:,} {how}. The main analysis is"
            f" {_model(found.trial)}. It assumes that those subjects would have fared like similar ones in"
            " their own arm who stayed. This is called missing at random, and the data cannot confirm it."
        ]
    else:
        sentences = [
            f"Nobody had dropped out by {found.last_visit}, so no assumption about dropout is needed."
        ]
    if missed:
        sentences.append(
            f"{count(missed, 'subject')} missed that visit but came to a later one. Such a gap is assumed"
            " to be predictable from the subject's other visits and from similar subjects (missing at"
            " random)."
        )
    if later := (trial.after_event & trial.seen).sum():
        sentences.append(
            f"Over all visits, the main analysis includes {count(later, 'value')} seen after an"
            " intercurrent event, such as stopping treatment."
        )
    return " ".join(sentences)


def in_short(found: CirrhosisAnalysis) -> str:
    """Whether the first arm's conclusion survives the strategies, and the selection model."""
    findings = []
    if same := _agreeing(found, _plans(found), 1):
        verb = "holds" if all(same) else "can change" if any(same) else "changes"
        case = f"if those who left fared like {arm_name(found, 0)} instead"
        if _plans(found) != ["j2r"] or found.trial.events is not None:
            case = "under the alternatives supposed next"
        if all(same) and _dissenting(found, 1):
            verb, case = "holds", "under some of the alternatives supposed next, but not all"
        findings.append(f"{verb} {case}.")
    if found.anyone_left:
        fitted, changed = _fitted_scenarios(found, 1)
        if len(changed):
            findings.append("can change if leaving depends on the unseen value.")
        elif len(fitted) == SCENARIOS:
            findings.append("holds in every scenario tried in which leaving depends on the unseen value.")
    return " ".join(f"The conclusion {text}" for text in findings)


def _plans(found: CirrhosisAnalysis) -> list[str]:
    """The strategies that the answer reports: the user's, and jump to reference."""
    wanted = dict.fromkeys([found.reference.exported, "j2r"]) if found.anyone_lost else {}
    return [plan for plan in wanted if plan != "mar" and plan in found.reference.conditional]


def _agreeing(found: CirrhosisAnalysis, plans: list[str], arm: int) -> list[bool]:
    """For each estimate under these plans that has an interval, whether it concludes as the main analysis."""
    rows = [row for plan in plans for row in found.both_routes(plan, arm) if np.isfinite(row.se)]
    return [clear_side(row) == clear_side(found.main(arm)) for row in rows]


def _dissenting(found: CirrhosisAnalysis, arm: int) -> list[str]:
    """The other strategies that change the conclusion, so that the answer must not pass over them."""
    usual = _plans(found)
    others = [plan for plan in found.reference.conditional if usual and plan not in ("mar", *usual)]
    return [plan for plan in others if not all(_agreeing(found, [plan], arm))]


def _reported(found: CirrhosisAnalysis, arm: int) -> list[str]:
    """The usual strategies and, if they would leave the result looking safe, one that does not."""
    usual = _plans(found)
    return usual + _dissenting(found, arm)[:1] if all(_agreeing(found, usual, arm)) else usual


def _supposition(found: CirrhosisAnalysis, plan: str) -> str:
    who = "those who left"
    if found.trial.events is not None:
        who = "those not seen after an event" + ("" if _no_event(found.trial) else " or dropout")
    return f"{who} had {_SUPPOSES[plan].format(arm_name(found, 0))}"


def _no_event(trial: Visits) -> int:
    """How many dropouts no strategy applies to."""
    return int((trial.dropped & ~trial.after_event)[:, trial.focus].sum())


def _no_event_note(found: CirrhosisAnalysis) -> str:
    if not (_plans(found) and _no_event(found.trial)):
        return ""
    return (
        f"The {count(_no_event(found.trial), 'dropout')} with no event by {found.last_visit} would still be"
        " treated as missing at random."
    )


def what_ifs(found: CirrhosisAnalysis) -> list[str]:
    """A paragraph for each strategy, on the first arm."""
    texts = [
        f"Suppose instead that {_supposition(found, plan)}. The mean in {arm_name(found, 1)} is then"
        f" {_under(found, plan, 1)}"
        for plan in _reported(found, 1)
    ]
    if texts:
        texts[-1] = spaced(texts[-1], _no_event_note(found), _change_of_method(found, 1))
    return texts


def _checks(found: CirrhosisAnalysis) -> str:
    """With several arms, each check is explained once, and a paragraph for each arm follows."""
    sentences = [
        f"One check supposes instead that {_supposition(found, plan)}." for plan in _plans(found)[:1]
    ]
    for plan in _plans(found)[1:]:
        sentences.append(f"Another supposes that they had {_SUPPOSES[plan].format(arm_name(found, 0))}.")
    return spaced(*sentences, _no_event_note(found), _selection_idea(found))


def _checks_of(found: CirrhosisAnalysis, arm: int) -> str:
    """Only a strategy that changes the conclusion is given with its interval."""
    main, same, sentences = found.main(arm), [], []
    for plan in _reported(found, arm):
        jackknife, rubin = found.both_routes(plan, arm)
        if clear_side(jackknife) == clear_side(rubin) == clear_side(main):
            amount = size(jackknife.estimate, found.log, places_for(main))
            same.append(f"under {PLANS[plan].lower()} ({amount})")
        else:
            sentences.append(f"Under {PLANS[plan].lower()}, the mean is {_under(found, plan, arm)}")
    if same:
        sentences.insert(0, f"The conclusion holds {joined(same)}.")
    checks = _change_of_method(found, arm), _tipping_points(found, arm), selection_range(found, arm, False)
    opening = f"{with_noun(found.trial.arms[arm], 'Arm')} vs {with_noun(found.trial.arms[0], 'arm')}:"
    return spaced(opening, *sentences, *checks)


def _under(found: CirrhosisAnalysis, plan: str, arm: int) -> str:
    """By conditional means, and by multiple imputation too where that is much less sure."""
    log, main = found.log, found.main(arm)
    jackknife, rubin = found.both_routes(plan, arm)

    def spelt(row: Any, reference: str = "") -> str:
        amount = size(row.estimate, log, places_for(main))
        if reference:
            amount = f"{_than(amount)} in {reference}"
        ends = size_range(row.lower, row.upper, log, places=places_for(main))
        if not reference and clear_side(rubin) == clear_side(jackknife):
            return f"{amount} ({ends}), with the same conclusion"
        return f"{amount} ({ends}), which is {against_main(row, main)}"

    if np.isnan(jackknife.se):
        return f"{spelt(rubin, arm_name(found, 0))}. That figure is from multiple imputation."
    text = f"{spelt(jackknife, arm_name(found, 0))}."
    if rubin.se > 1.5 * jackknife.se or (clear_side(jackknife) and not clear_side(rubin)):
        text += f" Multiple imputation, a calculation with a more cautious interval, gives {spelt(rubin)}."
    elif clear_side(jackknife) != clear_side(rubin):
        text += f" Another calculation, by multiple imputation, gives {spelt(rubin)}."
    return text


def against_main(row: Any, main: Any) -> str:
    """Whether a row's conclusion is the main analysis's, in words that follow "which is"."""
    side, before = clear_side(row), clear_side(main)
    if side == before:
        return "still significant" if side else "still not significant"
    if not side:
        return "no longer significant"
    return "significant in the opposite direction" if before else "significant, unlike the main result"


def _than(amount: str) -> str:
    """`3.20 higher than`, or `2.50 times as high as`."""
    return f"{amount} {'as' if amount.endswith('as high') else 'than'}"


def _change_of_method(found: CirrhosisAnalysis, arm: int) -> str:
    main, start = found.main(arm), found.both_routes("mar", arm)[0]
    if not _plans(found) or abs(start.estimate - main.estimate) <= 0.2 * main.se:
        return ""
    return (
        "The method also differs from the main analysis: the gaps are filled in, and then"
        f" {found.last_visit} is analysed alone. Even under missing at random, that gives"
        f" {size(start.estimate, found.log, places_for(main))}."
    )


def in_sds(trial: Visits, delta: float) -> str:
    sds = abs(delta) / trial.spread
    return number(sds, decimals(sds, 2))


def _tipping_points(found: CirrhosisAnalysis, arm: int) -> str:
    """Under missing at random, and then under the user's strategy: briefly, if it starts alike."""
    text, plan = tipping(found, arm), found.reference.exported
    if plan == "mar" or not found.lost_from(arm):
        return text
    under_mar, delta = (found.reference.tipping_points[start][arm] for start in ("mar", plan))
    sides = {clear_side(found.both_routes(start, arm)[1]) for start in ("mar", plan)}
    if len(sides) == 1 and under_mar * delta > 0:
        return (
            f"{text} Under {PLANS[plan].lower()}, they would have to be {_than(size(delta, found.log))}"
            " predicted."
        )
    return f"{text} {tipping(found, arm, plan)}"


def tipping(found: CirrhosisAnalysis, arm: int, plan: str = "mar") -> str:
    delta, name, under = found.reference.tipping_points[plan][arm], arm_name(found, arm), PLANS[plan].lower()
    if not found.lost_from(arm):
        return f"Nobody in {name} had dropped out by {found.last_visit}, so that arm has no tipping point."
    side = clear_side(found.both_routes(plan, arm)[1])
    state, opening = "significant" if side else "not significant", ""
    if side != clear_side(found.main(arm)):
        opening = f"Under {under}, multiple imputation finds the difference {state}. "
        if plan == "mar":
            opening = (
                f"The result is borderline: multiple imputation finds it {state}, although it makes the"
                " same assumption as the main analysis. "
            )
    if np.isnan(delta):
        return (
            f"{opening}The conclusion would not change even if the unseen values in {name} were 10"
            f" standard deviations away from those predicted under {under}."
        )
    tips = "The difference would stop being significant"
    if not side:
        tips = "The difference would become significant"
    return (
        f"{opening}{tips} if the unseen values in {name} were {_than(size(delta, found.log))} predicted"
        f" under {under} (a tipping point of {in_sds(found.trial, delta)} standard deviations)."
    )


def _selection_idea(found: CirrhosisAnalysis) -> str:
    if not found.anyone_left:
        return ""
    return (
        "Subjects may also have left because of the very value that went unseen. A model of who leaves"
        f" (a selection model) was given {SCENARIOS} such scenarios. The most extreme suppose that a"
        f" value {size(found.likelihood.model.scale, found.log)} changes the odds of leaving"
        f" {max(ODDS_RATIOS_BY_ARM):g}-fold, up or down in each arm."
    )


def _fitted_scenarios(found: CirrhosisAnalysis, arm: int) -> tuple[Any, Any]:
    """The selection model's scenarios that could be fitted, and those that change the conclusion."""
    rows = found.scenarios(arm).dropna(subset="estimate")
    return rows, rows[clear_side(rows) != clear_side(found.main(arm))]


def selection_range(found: CirrhosisAnalysis, arm: int, with_range: bool = True) -> str:
    """The range over the odds ratios, only if all could be fitted, and where the conclusion changes."""
    if not found.anyone_left:
        return ""
    main, (rows, changed) = found.main(arm), _fitted_scenarios(found, arm)
    if failed := SCENARIOS - len(rows):
        text = (
            f"The selection model could not be fitted in {failed if len(rows) else 'any'} of the"
            f" {SCENARIOS} scenarios, so it cannot show that the result is robust."
        )
        if changed.empty:
            return text
        among = f"the other {len(rows)}"
    elif not with_range:
        text, among = "", f"the {SCENARIOS} scenarios"
        if changed.empty:
            return f"None of {among} changes the conclusion."
    else:
        ends = size_range(rows.estimate.min(), rows.estimate.max(), found.log, places=places_for(main))
        text, among = f"Across the {SCENARIOS} scenarios, the estimate ranges from {ends}.", "them"
        if changed.empty:
            return f"{text} It is significant in {'all' if clear_side(main) else 'none'} of them."
    counts = clear_side(changed).value_counts().sort_index()
    kinds = joined([f"{SIDES[side]} in {n}" for side, n in counts.items()])
    if len(counts) == 1:
        kinds = f"then {SIDES[counts.index[0]]}"
    changes = f"The conclusion changes in {len(changed)} of {among}: the result is {kinds}."
    return spaced(text, changes, _mildest(list(changed.index), not failed))


def _mildest(pairs: list[tuple[float, float]], all_fitted: bool) -> str:
    """How little it takes to change the conclusion, given the pairs of odds ratios that do."""
    folds = {pair: max(*pair, 1 / min(pair)) for pair in pairs}
    least = min(folds.values())
    if least == 1:
        return "That happens even under missing at random, so the result is borderline."
    if least == max(ODDS_RATIOS_BY_ARM) and all_fitted:
        return f"That happens only where the odds change {least:g}-fold, the most that was tried."
    mildest, how = [pair for pair in pairs if folds[pair] == least], ""
    if any(1 in pair for pair in mildest):
        how = ", even in one arm alone"
    elif all(min(pair) < 1 < max(pair) for pair in mildest):
        how = ", if they go up in one arm and down in the other"
    return f"That can happen when the odds change only {least:g}-fold{how}."
