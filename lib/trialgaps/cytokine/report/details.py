"""The report on assay results: its answer, its tables, and the caption of each table and figure."""

from trialgaps.arrays import Integers
from trialgaps.cytokine.report.tables import AssayTables
from trialgaps.page.text import percent

ARROWHEAD = " An open arrowhead marks a bound: the value lies somewhere in the direction it points."


class AssayReport(AssayTables):
    def caption(self, name: str) -> str:
        """Of the table or figure of this name."""
        groups = (self._of_effects, self._of_groups, self._of_checks, self._of_methods)
        return next(captions[name] for group in groups if name in (captions := group()))

    def about_levels(self) -> str:
        """What each group's average is an average of."""
        panel = self.study.samples
        if not self.has_gaps:
            return ""
        text = "These averages are the model's estimates for everyone in a group, including those"
        if not panel.censored.any():
            return f"{text} whose result is missing."
        return (
            f"{text} whose result is censored{' or missing' if panel.missing.any() else ''}. So an average"
            " can lie beyond the limit of quantification. It then depends heavily on the assumed normal"
            " distribution."
        )

    def method_notes(self) -> list[str]:
        """How the model was fitted to this design, a paragraph for each point that applies."""
        panel, plain, notes = self.comparing.panel, self.effects.plain, []
        if panel.above.any():
            notes.append("A result above an upper limit counts by the area of the curve above that limit.")
        if self.study.crossover:
            notes.append(
                "In this crossover, subjects had several treatments in turn. The model allows for each"
                " subject's own level, and for the period if that is known. The treatments share one SD,"
                " unless the data suggest that they differ."
            )
        elif not self.single and not plain.all():
            notes.append(
                "Each group has its own SD. If one group is more spread out, a single SD would mistake that"
                " for a difference in means. Censoring makes two SDs hard to estimate, so they are pulled"
                " towards each other. The pull can be weaker if little is censored. At its strongest, the"
                " model regards it as plausible that one is up to about twice the other."
            )
        if self.over_time:
            notes.append(self._about_visits())
        if plain.any():
            repeated = "a mixed model, with Kenward and Roger's correction for small samples"
            names = self._names(plain.index.get_level_values("analyte")[plain])
            which = "this analysis" if plain.all() else f"the analysis of {names}"
            notes.append(
                f"No censored result enters {which}. The second sum is then empty, and the answer is that of"
                f" {'ordinary regression' if panel.subject is None else repeated}."
            )
            if self._parallel:
                notes[-1] += (
                    " The groups then share one SD. That is allowed only if their SDs do not clearly differ,"
                    " or if an SD for each would barely change the interval."
                )
        if (~plain & self.effects.estimate.notna()).any():
            notes.append(self._about_inference())
        return notes

    def _about_visits(self) -> str:
        panel = self.comparing.panel
        text = f"{'The' if self.single else 'Each'} group has a mean at each visit."
        if panel.subject is not None:
            text += " One subject's results are allowed to be correlated."
        if panel.before and not self.single and panel.subject is not None:
            text += (
                " The baseline counts as a visit. Randomised groups start alike, so the model gives them the"
                " same baseline mean. That is how later differences are adjusted for the baseline."
            )
        return text

    def _about_inference(self) -> str:
        panel, text = self.comparing.panel, ""
        if self.single and not panel.before:
            return "Each interval makes an allowance for small samples."
        if not self.single and panel.censored.any():
            text = (
                "Heavy censoring makes a small trial overstate an effect, so the model pulls such an estimate"
                " a little towards no difference. "
            )
        return (
            f"{text}The interval holds the values of the effect that fit the data nearly as well as the best"
            " one, with an allowance for small samples. It need not be symmetric about the estimate."
        )

    @property
    def _interval(self) -> str:
        return f"{percent(self.confidence)} interval"

    def _only(self, analytes: Integers) -> str:
        """A note for what shows only these analytes."""
        if len(analytes) == len(self.study.panel.analytes):
            return ""
        if len(analytes) == 1:
            return " Only one analyte is shown."
        if self.effects.p_value.isna().all():
            return f" Only {len(analytes)} of the analytes are shown."
        return f" Only {len(analytes)} of the analytes are shown, starting with the smallest p-value."

    def _how_to_read(self) -> str:
        if self.single and not self.study.samples.before:
            return ""
        against = "at baseline" if self.single else self._sides(1)[1]
        if self.study.panel.log:
            return f" A ratio of 1 means no difference, and 0.6 means 40% lower than {against}."
        return f" A negative number means lower than {against}."

    def _of_effects(self) -> dict[str, str]:
        rows, many = self.leading, self.effects.p_value.count() > 1
        forest = f"The {self.measure}{self.at}, with its {self._interval}.{self._how_to_read()}"
        table = f"The {self.measure}{self.at}, in numbers."
        if many:
            forest += " The intervals do not allow for the number of comparisons."
            table += (
                " The first p-value is for that comparison alone, and the next two allow for the number of"
                " comparisons. Holm's correction limits the chance of even one false finding. Benjamini and"
                " Hochberg's (BH) is less strict: it limits the expected share of findings that are false."
            )
        if (rows.estimate.isna() & rows.lower.notna()).any():
            forest += ARROWHEAD
        if rows.effect_size.notna().any():
            logs = " of the logs" if self.study.panel.log else ""
            table += f" The effect size is the difference measured in standard deviations (SDs){logs}."
        some, visits = (
            self._only(self.followed),
            self.by_visit[self.by_visit.index.isin(self.followed, "analyte")],
        )
        over_time = f"The {self.measure} at each visit, with its {self._interval}."
        if (visits.estimate.isna() & visits.lower.notna()).any():
            over_time += ARROWHEAD
        return {
            "forest": forest + self.which,
            "effects": table + self.which,
            "volcano": (
                "A point for every comparison that has an estimate. The higher the point, the smaller its"
                " p-value: a height of 2 is p = 0.01, and 3 is p = 0.001."
            ),
            "effects over time": over_time + some,
            "visits": (
                f"The {self.measure} at each visit, in numbers. Nothing in this table allows for the number"
                f" of visits or analytes.{some}"
            ),
        }

    def _of_groups(self) -> dict[str, str]:
        log, some = self.study.panel.log, self._only(self.followed)
        mean, whose = "geometric mean" if log else "mean", "The group's" if self.single else "Each group's"
        dash = " A dash means that there is no estimate." if self.means.estimate.isna().any() else ""
        means = f"{whose} {mean}, with its {self._interval} in brackets."
        if self.study.terms:
            means += " The means are adjusted for the same covariates as the answer."
        if self.study.samples.before and not (self.single or self.study.crossover):
            means += (
                " No mean is adjusted for the baseline, so two of them need not differ by exactly the"
                " effect above."
            )
        counts = f"The share (and number) of results that are {self.side} a limit, or missing."
        if self.study.samples.censored.any():
            counts += " The limits shown are those at which results were censored."
        change = "fold change, in which 2 is a doubling and 0.5 a halving" if log else "mean change"
        return {
            "shares": "How much of each analyte could be measured.",
            "counts": counts + self.which,
            "quantified": f"How many of each group's results were quantified.{self.which}",
            "quantified by visit": f"How many results were quantified at each visit.{some}",
            "means": means + dash + (some if self.over_time else self.which),
            "means over time": (
                f"{whose} {mean} at each visit, with its {self._interval}. A point is absent where there is"
                f" no estimate.{some}"
            ),
            "changes": (
                f"Each group's own change from baseline. It is the {change}, with its {self._interval} in"
                f" brackets.{some}"
            ),
        }

    def _of_checks(self) -> dict[str, str]:
        some, logs = self._only(self.featured), " The SDs and standard errors are of the logs."
        if some and len(self.featured) == len(self.effects.estimate.dropna().index.unique("analyte")):
            some = " Analytes with no estimate are not shown."
        imputed, doubtful = f"The measured results{self.at}", "the assumed distribution is doubtful"
        if self.has_gaps:
            imputed += (
                ", with one set of values that the model drew (imputed) for any censored or missing ones. The"
                " drawn values should look like a continuation of the rest"
            )
        if self.effects.estimate[self.effects.index.isin(self.featured, "analyte")].isna().any():
            imputed += ". No values are imputed for a group that has no estimate"
        if self.study.samples.censored.any():
            doubtful += (
                ", and so is what it implies about censored results. Those are not plotted, but room is left"
                " for them"
            )
        return {
            "imputed": f"{imputed}.{some}",
            "quantiles": (
                f"A check of the normal distribution{self.at} (a Q-Q plot). Each point is a measured result's"
                " residual, which is its distance from the model's prediction. The points should follow the"
                f" line. If they curve away, {doubtful}.{some}"
            ),
            "precision": (
                f"How precise each estimate{self.at} is. The fraction of missing information (FMI) is the"
                " share of precision lost because results are censored or missing. SD is the standard"
                f" deviation of results around the model's predictions.{logs if self.study.panel.log else ''}"
                f"{self.which}"
            ),
        }

    def _of_methods(self) -> dict[str, str]:
        text = f"Each method's estimate, with its {self._interval}. The square is the main analysis."
        if self.effects.estimate.count() > len(self.other_methods):
            text += f" Only the {len(self.other_methods)} estimates with the smallest p-values are compared."
        if self.over_time:
            text += f" The other methods were given only the results{self.at or ' under treatment'}"
            text += ", and not the baseline." if self.comparing.panel.before else "."
            if len(self.study.visits) > 1:
                text += " Their rows in results.csv differ, as those average over all visits under treatment."
        numbers = "The same estimates in numbers. SE is the standard error, and df its degrees of freedom."
        if self.effects.p_value.count() > 1:
            numbers += " No p-value here allows for the number of comparisons."
        return {"methods": text, "methods in numbers": numbers}
