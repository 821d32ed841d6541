"""The answer for a trial with dropout: what was found, what it assumes, and whether it survives."""

from typing import Any

import numpy as np

from trialgaps.cirrhosis.analysis import DropoutAnalysis
from trialgaps.cirrhosis.design import STRATEGIES
from trialgaps.cirrhosis.model.selection_maxima import ODDS_RATIOS_BY_ARM
from trialgaps.errors import count, joined
from trialgaps.files.cells import with_noun
from trialgaps.page.sizes import clear_side, in_group, places_for, size, size_range, sized
from trialgaps.page.text import decimals, number

PLANS = STRATEGIES | {"by_subject": "Each subject's own strategy"}
ROUTES = {"conditional_mean": "Conditional-mean imputation", "mi": "Multiple imputation"}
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


class DropoutAnswer(DropoutAnalysis):
    @property
    def last_visit(self) -> str:
        """The primary visit's name in a sentence."""
        return self.study.table.in_words("visit", self.trial.visits[self.trial.focus])

    @property
    def anyone_lost(self) -> bool:
        """Whether a value at the primary visit rests on an assumption about dropout or an event."""
        return bool(self.trial.lost[:, self.trial.focus].any())

    @property
    def compared(self) -> range:
        """The positions of the arms that are spelt out and drawn."""
        return range(1, len(self.trial.arms))[:MOST_CONTRASTS]

    @property
    def adjusted_for(self) -> list[str]:
        return ["the baseline value", *self.study.terms] if np.ptp(self.trial.baseline) else self.study.terms

    def arm_name(self, arm: int) -> str:
        return in_group(self.trial.arms[arm], "arm")

    def comparison_name(self, arm: int) -> str:
        return f"{self.contrasts[arm - 1]} at {self.last_visit}"

    def _main(self, arm: int) -> Any:
        return self.effects.loc[self.final[arm - 1]]

    def headline(self) -> str:
        trial, outcome = self.trial, self.study.table.label("outcome")
        mean = "geometric mean" if trial.log else "mean"
        if self.adjusted_for:
            mean = f"adjusted {mean}"
        sentences = []
        for arm in self.compared:
            places = (f"in {self.arm_name(k)}" for k in (arm, 0))
            found = sized(self._main(arm), trial.log, self.confidence, *places)
            opening = f"The {mean} {outcome} at {self.last_visit}" if arm == 1 else "It"
            sentences.append(f"{opening} was {found}.")
        return " ".join([*sentences, self._significance()])

    def _significance(self) -> str:
        clear = [k for k in range(1, len(self.trial.arms)) if clear_side(self._main(k))]
        if len(self.final) == 1:
            return f"This difference is {'' if clear else 'not '}statistically significant."
        if not clear:
            text = f"No arm differs significantly from {self.arm_name(0)}."
        else:
            which = f"only for {joined([self.arm_name(k) for k in clear])}"
            if len(clear) == len(self.final):
                which = "for every arm"
            text = (
                f"The difference is statistically significant {which}, with no allowance for the number of"
                " comparisons."
            )
        if rest := len(self.final) - len(self.compared):
            text += f" The report's tables give the figures for {count(rest, 'more arm')}."
        return text

    def paragraphs(self) -> list[str]:
        """What follows the headline: the assumption, and then how the result fares under others."""
        if not self.anyone_lost:
            return [f"{self.assumption()} The main analysis is {self._model}."]
        if len(self.final) > 1:
            return list(
                filter(None, [self.assumption(), self._checks(), *map(self._checks_of, self.compared)])
            )
        tipping = self._tipping_points(1)
        texts = [
            f"{self.assumption()} {self.in_short()}",
            *self._what_ifs(),
            f"How wrong would the main assumption have to be to change the conclusion? {tipping}",
            f"{self._selection_idea()} {self.selection_range(1)}",
        ]
        return [text.strip() for text in texts if text.strip()]

    @property
    def _model(self) -> str:
        if len(self.trial.visits) == 1:
            return "a linear regression on the one visit"
        return "a mixed model for repeated measures (MMRM)"

    def in_short(self) -> str:
        """Whether the first arm's conclusion survives the strategies, and the selection model."""
        main, findings = clear_side(self._main(1)), []
        rows = [row for plan in self._plans for row in self._both_routes(plan, 1) if np.isfinite(row.se)]
        if same := [clear_side(row) == main for row in rows]:
            verb = "holds" if all(same) else "can change" if any(same) else "changes"
            case = f"if those who left fared like {self.arm_name(0)} instead"
            if self._plans != ["j2r"] or self.trial.events is not None:
                case = "under the alternatives supposed next"
            if all(same) and self._dissenting(1):
                verb, case = "holds", "under some of the alternatives supposed next, but not all"
            findings.append(f"{verb} {case}.")
        if self.anyone_left:
            fitted, changed = self._scenarios(1)
            if len(changed):
                findings.append("can change if leaving depends on the unseen value.")
            elif len(fitted) == SCENARIOS:
                findings.append("holds in every scenario tried in which leaving depends on the unseen value.")
        return " ".join(f"The conclusion {text}" for text in findings)

    def sensitivity(self) -> str:
        """The assumption and the strategies for the first arm, as one paragraph."""
        return " ".join([self.assumption(), *self._what_ifs()])

    def assumption(self) -> str:
        trial, focus = self.trial, self.trial.focus
        lost, missed = trial.lost[:, focus].sum(), (~trial.seen & ~trial.lost)[:, focus].sum()
        how = f"had dropped out by {self.last_visit}"
        if (trial.lost != trial.dropped)[:, focus].any():
            how = f"were not seen at {self.last_visit} because of dropout or an earlier event"
        if lost:
            if len(trial.arms) <= MOST_CONTRASTS + 1:
                by_arm = np.bincount(trial.arm[trial.lost[:, focus]], minlength=len(trial.arms))
                how += f": {joined(f'{by_arm[k]:,} in {self.arm_name(k)}' for k in (*self.compared, 0))}"
            sentences = [
                f"Of the {len(trial.subjects):,} subjects, {lost:,} {how}. The main analysis is"
                f" {self._model}. It assumes that those subjects would have fared like similar ones in"
                " their own arm who stayed. This is called missing at random, and the data cannot confirm it."
            ]
        else:
            sentences = [
                f"Nobody had dropped out by {self.last_visit}, so no assumption about dropout is needed."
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

    @property
    def _plans(self) -> list[str]:
        """The strategies that the answer reports: the user's, and jump to reference."""
        wanted = dict.fromkeys([self.reference.exported, "j2r"]) if self.anyone_lost else {}
        return [plan for plan in wanted if plan != "mar" and plan in self.reference.conditional]

    def _dissenting(self, arm: int) -> list[str]:
        """The other strategies that change the conclusion, so that the answer must not pass over them."""
        main = clear_side(self._main(arm))
        others = [plan for plan in self.reference.conditional if plan not in ("mar", *self._plans)]
        return [
            plan
            for plan in (others if self._plans else [])
            if any(np.isfinite(row.se) and clear_side(row) != main for row in self._both_routes(plan, arm))
        ]

    def _reported(self, arm: int) -> list[str]:
        """The usual strategies and, if they would leave the result looking safe, one that does not."""
        rows = [row for plan in self._plans for row in self._both_routes(plan, arm) if np.isfinite(row.se)]
        safe = all(clear_side(row) == clear_side(self._main(arm)) for row in rows)
        return [*self._plans, *(self._dissenting(arm)[:1] if safe else [])]

    def _supposition(self, plan: str) -> str:
        who = "those who left"
        if self.trial.events is not None:
            who = "those not seen after an event" + ("" if self._no_event() else " or dropout")
        return f"{who} had {_SUPPOSES[plan].format(self.arm_name(0))}"

    def _no_event(self) -> int:
        """How many dropouts no strategy applies to."""
        return int((self.trial.dropped & ~self.trial.after_event)[:, self.trial.focus].sum())

    def _no_event_note(self) -> str:
        if not (self._plans and self._no_event()):
            return ""
        return (
            f"The {count(self._no_event(), 'dropout')} with no event by {self.last_visit} would still be"
            " treated as missing at random."
        )

    def _what_ifs(self) -> list[str]:
        """A paragraph for each strategy, on the first arm."""
        texts = [
            f"Suppose instead that {self._supposition(plan)}. The mean in {self.arm_name(1)} is then"
            f" {self._under(plan, 1)}"
            for plan in self._reported(1)
        ]
        if texts:
            texts[-1] = " ".join(filter(None, [texts[-1], self._no_event_note(), self._change_of_method(1)]))
        return texts

    def _checks(self) -> str:
        """With several arms, each check is explained once, and a paragraph for each arm follows."""
        sentences = [
            f"One check supposes instead that {self._supposition(plan)}." for plan in self._plans[:1]
        ]
        for plan in self._plans[1:]:
            sentences.append(f"Another supposes that they had {_SUPPOSES[plan].format(self.arm_name(0))}.")
        return " ".join(filter(None, [*sentences, self._no_event_note(), self._selection_idea()]))

    def _checks_of(self, arm: int) -> str:
        """Only a strategy that changes the conclusion is given with its interval."""
        main, same, sentences = self._main(arm), [], []
        for plan in self._reported(arm):
            jackknife, rubin = self._both_routes(plan, arm)
            if clear_side(jackknife) == clear_side(rubin) == clear_side(main):
                amount = size(jackknife.estimate, self.trial.log, places_for(main))
                same.append(f"under {PLANS[plan].lower()} ({amount})")
            else:
                sentences.append(f"Under {PLANS[plan].lower()}, the mean is {self._under(plan, arm)}")
        if same:
            sentences.insert(0, f"The conclusion holds {joined(same)}.")
        sentences += [
            self._change_of_method(arm),
            self._tipping_points(arm),
            self.selection_range(arm, False),
        ]
        opening = f"{with_noun(self.trial.arms[arm], 'Arm')} vs {with_noun(self.trial.arms[0], 'arm')}:"
        return " ".join([opening, *filter(None, sentences)])

    def _both_routes(self, plan: str, arm: int) -> list[Any]:
        return [self.estimates.loc[f"{route}_{plan}", self.final[arm - 1]] for route in ROUTES]

    def _under(self, plan: str, arm: int) -> str:
        """By conditional means, and by multiple imputation too where that is much less sure."""
        log, main = self.trial.log, self._main(arm)
        jackknife, rubin = self._both_routes(plan, arm)

        def spelt(row: Any, reference: str = "") -> str:
            amount = size(row.estimate, log, places_for(main))
            if reference:
                amount = f"{_than(amount)} in {reference}"
            ends = size_range(row.lower, row.upper, log, places=places_for(main))
            if not reference and clear_side(rubin) == clear_side(jackknife):
                return f"{amount} ({ends}), with the same conclusion"
            return f"{amount} ({ends}), which is {against_main(row, main)}"

        if np.isnan(jackknife.se):
            return f"{spelt(rubin, self.arm_name(0))}. That figure is from multiple imputation."
        text = f"{spelt(jackknife, self.arm_name(0))}."
        if rubin.se > 1.5 * jackknife.se or (clear_side(jackknife) and not clear_side(rubin)):
            text += (
                f" Multiple imputation, a calculation with a more cautious interval, gives {spelt(rubin)}."
            )
        elif clear_side(jackknife) != clear_side(rubin):
            text += f" Another calculation, by multiple imputation, gives {spelt(rubin)}."
        return text

    def _change_of_method(self, arm: int) -> str:
        main, start = self._main(arm), self.estimates.loc["conditional_mean_mar", self.final[arm - 1]]
        if not self._plans or abs(start.estimate - main.estimate) <= 0.2 * main.se:
            return ""
        return (
            "The method also differs from the main analysis: the gaps are filled in, and then"
            f" {self.last_visit} is analysed alone. Even under missing at random, that gives"
            f" {size(start.estimate, self.trial.log, places_for(main))}."
        )

    def shift(self, delta: float) -> str:
        """A shift of the outcome in words: 3.20 higher, or 25% lower."""
        return size(delta, self.trial.log)

    def in_sds(self, delta: float) -> str:
        sds = abs(delta) / self.trial.spread
        return number(sds, decimals(sds, 2))

    def _tipping_points(self, arm: int) -> str:
        """Under missing at random, and then under the user's strategy: briefly, if it starts alike."""
        text, plan = self.tipping(arm), self.reference.exported
        if plan == "mar" or not self.lost_from(arm):
            return text
        under_mar, delta = (self.reference.tipping_points[start][arm] for start in ("mar", plan))
        sides = {clear_side(self._both_routes(start, arm)[1]) for start in ("mar", plan)}
        if len(sides) == 1 and under_mar * delta > 0:
            return (
                f"{text} Under {PLANS[plan].lower()}, they would have to be {_than(self.shift(delta))}"
                " predicted."
            )
        return f"{text} {self.tipping(arm, plan)}"

    def lost_from(self, arm: int) -> bool:
        """Whether an arm has values for a tipping point to shift."""
        return bool(self.trial.lost[self.trial.arm == arm, self.trial.focus].any())

    def tipping(self, arm: int, plan: str = "mar") -> str:
        delta, name, under = self.reference.tipping_points[plan][arm], self.arm_name(arm), PLANS[plan].lower()
        if not self.lost_from(arm):
            return f"Nobody in {name} had dropped out by {self.last_visit}, so that arm has no tipping point."
        side = clear_side(self._both_routes(plan, arm)[1])
        state, opening = "significant" if side else "not significant", ""
        if side != clear_side(self._main(arm)):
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
            f"{opening}{tips} if the unseen values in {name} were {_than(self.shift(delta))} predicted under"
            f" {under} (a tipping point of {self.in_sds(delta)} standard deviations)."
        )

    def _selection_idea(self) -> str:
        if not self.anyone_left:
            return ""
        return (
            "Subjects may also have left because of the very value that went unseen. A model of who leaves"
            f" (a selection model) was given {SCENARIOS} such scenarios. The most extreme suppose that a"
            f" value {self.shift(self.likelihood.model.scale)} changes the odds of leaving"
            f" {max(ODDS_RATIOS_BY_ARM):g}-fold, up or down in each arm."
        )

    def _scenarios(self, arm: int) -> tuple[Any, Any]:
        """The selection model's scenarios that could be fitted, and those that change the conclusion."""
        rows = self.profile_by_arm.xs(self.final[arm - 1], level=2).dropna(subset="estimate")
        return rows, rows[clear_side(rows) != clear_side(self._main(arm))]

    def selection_range(self, arm: int, with_range: bool = True) -> str:
        """The range over the odds ratios, only if all could be fitted, and where the conclusion changes."""
        if not self.anyone_left:
            return ""
        main, (rows, changed) = self._main(arm), self._scenarios(arm)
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
            ends = size_range(
                rows.estimate.min(), rows.estimate.max(), self.trial.log, places=places_for(main)
            )
            text, among = f"Across the {SCENARIOS} scenarios, the estimate ranges from {ends}.", "them"
            if changed.empty:
                return f"{text} It is significant in {'all' if clear_side(main) else 'none'} of them."
        counts = clear_side(changed).value_counts().sort_index()
        kinds = joined([f"{SIDES[side]} in {n}" for side, n in counts.items()])
        if len(counts) == 1:
            kinds = f"then {SIDES[counts.index[0]]}"
        changes = f"The conclusion changes in {len(changed)} of {among}: the result is {kinds}."
        return f"{text} {changes} {_mildest(list(changed.index), not failed)}".strip()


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
