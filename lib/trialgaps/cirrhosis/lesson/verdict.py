"""Whether Nath, Vishwakarma and Bhattacharjee's paper holds up."""

from scipy import optimize, stats

from trialgaps.cirrhosis.lesson import paper
from trialgaps.cirrhosis.lesson.paper import patients_at, treatment_rows
from trialgaps.cirrhosis.lesson.results import Month24
from trialgaps.cirrhosis.lesson.studies import MMRM
from trialgaps.page.text import number, p_value, span


def _broken_rows() -> int:
    return paper.median_outside(paper.audit_table4()).sum()


def findings(kind: str) -> list[str]:
    """What we found in the paper, of one kind: holds, errors, limitations or unreproduced."""
    return {"holds": _holds, "errors": _errors, "limitations": _limitations, "unreproduced": _unreproduced}[
        kind
    ]()


def _holds() -> list[str]:
    table4 = paper.audit_table4()
    sound = table4[table4.block != "dropout"].faults == ""
    return [
        "The selection model is an established way to ask how dropout might change a trial's answer. The"
        " paper's factorisation, and its definitions of MCAR, MAR and MNAR, are right.",
        "Its cautions are right too. It says that the model's assumptions cannot be verified, that"
        " sensitivity to them should always be examined, and that pattern-mixture models should be fitted as"
        " well. It does not claim to have shown that dropout is MNAR.",
        f"It reports attendance at every visit in full. Table 4 has {len(sound)} rows for the treatment"
        f" effects and the baseline slopes, and in {'all' if sound.all() else sound.sum()} of them the mean,"
        " the quartiles and the interval agree with each other.",
    ]


def _errors() -> list[str]:
    sexes = paper.audit_table2()
    percentages = " ".join(
        f"Table 2 gives {row.n:.0f} {row.variable.lower()} patients on the {row.arm} therapy as"
        f" {row.percent}%, where it is {row.computed:.1f}%."
        for row in sexes[(sexes.percent - sexes.computed).abs() > 0.1].itertuples()
    )
    return [
        f"In Table 4, {_broken_rows()} dropout rows have a median outside their own interval. Month 9 labels"
        " two rows, and the row that the text calls month 36 is labelled month 24. These look like slips in"
        " copying or typesetting.",
        "Equation 1, the formula for the MELD score, gives creatinine a weight of 6.57 in place of 9.57, and"
        " leaves out the constant 6.43. The scores that were analysed may well have been right.",
        "Equations 7 and 11 give the chance of leaving at visit j among patients with D ≤ j, where D is the"
        " visit of dropout. The text rightly says that these are the patients still in the study, which is"
        " D ≥ j.",
        "Equation 10 multiplies the treatment effect by the baseline score. Table 4 lists them apart, which"
        " suggests that the model fitted was a treatment term plus a slope on the baseline.",
        f"Table 1 has {patients_at(24)} patients at month 24, and the text has 14. {percentages}",
    ]


def _limitations() -> list[str]:
    rows = treatment_rows()
    sexes = paper.audit_table2().set_index(["variable", "arm"])
    counts, women = sexes.n.unstack(), sexes.computed["Female"]
    swapped = counts.assign(new=counts.new.to_numpy()[::-1])
    as_printed, if_swapped = (p_value(stats.fisher_exact(table).pvalue) for table in (counts, swapped))
    return [
        f"Month 36 has {rows.treated[36]} treated patients and {rows.controls[36]} controls. The data cannot"
        " estimate a difference between the arms there, and with flat priors its posterior is improper.",
        f"Month 24 can be estimated, but from {patients_at(24)} of the {patients_at(0)}"
        " patients. The result leans heavily on what the model assumes about the rest, and the paper"
        " reports only one fit of its selection model. It does not say how many of the rest had died.",
        "As equations 7 and 11 are written, the dropout model has no intercept for each visit. Any rise in"
        " dropout over time must then be explained by the scores. Table 4 labels its dropout rows by month,"
        " though, so the model that was fitted may have differed.",
        f"In Table 2, women are {women.new:.0f}% of the treated arm and {women.conventional:.0f}% of the"
        f" controls, a gap that chance would rarely give (Fisher's exact test: p {as_printed}). The models,"
        " as described, do not adjust for sex. The gap may be only a misprint: with the treated arm's counts"
        f" of men and women swapped, p is {if_swapped}.",
    ]


def _unreproduced() -> list[str]:
    table3, rows = paper.audit_table3(), treatment_rows()
    blocks = table3.pivot(index="effect", columns="analysis", values="estimate")
    gaps = (blocks.mcar - blocks.mar).abs()
    odd = [
        f"In Table 3, t = {number(row.t, 2)} is given p = {row.p}. That needs about"
        f" {_df_needed(row.t, float(row.p)):.0f} degree of freedom; 10 or more give"
        f" {span(row.least_p, row.most_p, 2)}. The term is not significant either way."
        for row in table3[~table3.possible].itertuples()
    ]
    return [
        "We could not obtain the patients' data, so we could not recompute any estimate in Tables 2 to 4.",
        "We could not tell the direction of the treatment effect. The paper reads a positive value as a"
        " benefit. A higher MELD score is worse, so that needs the controls' mean minus the treated arm's."
        " Equation 9 gives the opposite, treated minus controls. The paper does not say which Table 4 uses.",
        "We could not be sure that Table 4's treatment rows are differences between the arms, since equation"
        " 10 uses the same name for each arm's own term. In describing Figure 5, the text puts the likeliest"
        " differences between −6 and −4, and none of the six rows has its mean there.",
        f"Table 4's effect is more certain at month 24 (SD {rows.sd[24]:.2f}, from {patients_at(24)}"
        f" patients) than at month 3 (SD {rows.sd[3]:.2f}, from {patients_at(3)}). We cannot explain that. A"
        " chain that moved slowly could do it. The paper reports a long run, with plots of the draws, but its"
        " text gives no R-hat or ESS.",
        f"The estimates in Table 3's MCAR and MAR blocks differ, by {gaps.max():.2f} for the"
        f" {str(gaps.idxmax()).lower()}. Fitted to the same values, a mixed model gives the same estimates"
        " under both assumptions. The blocks probably describe imputed data, but the paper does not say how"
        " they were made.",
        *odd,
    ]


def _df_needed(t: float, p: float) -> float:
    return float(optimize.brentq(lambda df: 2 * stats.t.sf(abs(t), df) - p, 0.01, 1000))


def verdict(study: Month24) -> list[str]:
    """The headline and then its paragraphs. A simulation with changed settings is reported first."""
    late = treatment_rows().loc[24]
    headline = (
        "The paper applies an established model for dropout, and its cautions about that model are right."
        " Its claim of a benefit from month 24 on has thin support. At month 24, only"
        f" {late.treated:.0f} treated patients and {late.controls:.0f} controls out of {patients_at(0)}"
        " patients were seen. At month 36 no control was seen, so the arms cannot be compared at that"
        f" visit. In its Table 4, {_broken_rows()} rows about dropout cannot be right as printed."
    )
    claim = (
        "Nath, Vishwakarma and Bhattacharjee studied an infusion of liver cells for cirrhosis. They used a"
        " selection model, which describes both how patients fare and who leaves. At month 24 they report an"
        f" effect of {late.estimate:.2f} points on a score of liver disease (interval"
        f" {span(late.lower, late.upper, 2)}), which they read as a benefit. We could not obtain their data,"
        " so we checked their tables against each other. Nothing here shows whether the therapy works."
    )
    if not (changes := study.design.changes):
        caveat = "Those synthetic trials have the paper's attendance, but we chose the scores and who left."
        return [headline, claim, f"{study.setting} {study.of_the_mmrm()} {caveat}"]
    usual = study.as_in_the_paper()
    return [
        f"What if the paper's trial had had {' and '.join(changes)}? We tried it on synthetic data."
        f" {study.of_the_mmrm()} With the paper's own attendance and effect, those figures were"
        f" {usual.significant} of {usual.trials} trials and {usual.spread(MMRM)} points.",
        f"{study.setting} We chose the scores and who left. {study.of_the_selection_model()}",
        f"The verdict on the paper does not depend on these settings. {headline}",
        claim,
    ]
