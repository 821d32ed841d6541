"""How the model was fitted to the design at hand, in words."""

import pandas as pd

from trialgaps.cytokine.analysis import CytokineAnalysis
from trialgaps.cytokine.report.answer import analyte_names, comparison_name, counted


def method_notes(found: CytokineAnalysis) -> list[str]:
    """How the model was fitted to this design, a paragraph for each point that applies."""
    panel, plain, notes = found.comparing.panel, found.effects.plain, []
    if panel.above.any():
        notes.append("A result above an upper limit counts by the area of the curve above that limit.")
    if found.study.crossover:
        notes.append(
            "In this crossover, subjects had several treatments in turn. The model allows for each"
            " subject's own level, and for the period if that is known. The treatments share one SD,"
            " unless the data suggest that they differ."
        )
    elif not found.single and not plain.all():
        notes.append(
            "Each group has its own SD. If one group is more spread out, a single SD would mistake that"
            " for a difference in means. Censoring makes two SDs hard to estimate, so they are pulled"
            " towards each other. The pull can be weaker if little is censored. At its strongest, the"
            " model regards it as plausible that one is up to about twice the other."
        )
    if found.over_time:
        notes.append(_about_visits(found))
    if plain.any():
        repeated = "a mixed model, with Kenward and Roger's correction for small samples"
        names = analyte_names(found.panel, plain.index.get_level_values("analyte")[plain])
        which = "this analysis" if plain.all() else f"the analysis of {names}"
        notes.append(
            f"No censored result enters {which}. The second sum is then empty, and the answer is that of"
            f" {'ordinary regression' if panel.subject is None else repeated}."
        )
        if found.parallel:
            notes[-1] += (
                " The groups then share one SD. That is allowed only if their SDs do not clearly differ,"
                " or if an SD for each would barely change the interval."
            )
    if (~plain & found.effects.estimate.notna()).any():
        notes.append(_about_inference(found))
    return notes


def _about_visits(found: CytokineAnalysis) -> str:
    panel = found.comparing.panel
    text = f"{'The' if found.single else 'Each'} group has a mean at each visit."
    if panel.subject is not None:
        text += " One subject's results are allowed to be correlated."
    if found.adjusts_for_baseline and panel.subject is not None:
        text += (
            " The baseline counts as a visit. Randomised groups start alike, so the model gives them the"
            " same baseline mean. That is how later differences are adjusted for the baseline."
        )
    return text


def _about_inference(found: CytokineAnalysis) -> str:
    panel, text = found.comparing.panel, ""
    if found.levels_only:
        return "Each interval makes an allowance for small samples."
    if not found.single and panel.censored.any():
        text = (
            "Heavy censoring makes a small trial overstate an effect, so the model pulls such an estimate"
            " a little towards no difference. "
        )
    return (
        f"{text}The interval holds the values of the effect that fit the data nearly as well as the best"
        " one, with an allowance for small samples. It need not be symmetric about the estimate."
    )


def about_levels(found: CytokineAnalysis) -> str:
    """What each group's average is an average of."""
    panel = found.samples
    if not found.has_gaps:
        return ""
    text = "These averages are the model's estimates for everyone in a group, including those"
    if not panel.censored.any():
        return f"{text} whose result is missing."
    return (
        f"{text} whose result is censored{' or missing' if panel.missing.any() else ''}. So an average"
        " can lie beyond the limit of quantification. It then depends heavily on the assumed normal"
        " distribution."
    )


def remarks(found: CytokineAnalysis) -> list[str]:
    """Why some comparisons have no estimate, and what stands in for one."""
    rows, lines = found.ranked.query("remark != ''"), []
    for row in rows[:12].itertuples():
        line = f"There is no estimate for {comparison_name(found, row)}, because {row.remark}."
        lines.append(f"{line} {counted(found, row)}" if row.exact else line)
    if len(rows) > 12:
        lines.append(f"This list leaves out {len(rows) - 12:,} more with no estimate: see results.csv.")
    if rows.lower.notna().any():
        lines.append(_bounds(found, rows.dropna(subset="lower")))
    if rows.exact.notna().any():
        paired = found.comparing.panel.subject is not None and not found.parallel
        test = "the sign test, on the subjects who have both results" if paired else "Fisher's test"
        lines.append(
            f"The exact test is {test}. If the samples have different limits, all are counted against"
            " the limit that censors the most."
        )
    return lines


def _bounds(found: CytokineAnalysis, rows: pd.DataFrame) -> str:
    """What the bounds in these rows rest on."""
    panel = found.comparing.panel
    text = (
        "When all of a group's results are beyond a limit, the data give only a bound on the"
        f" difference, marked ≤ or ≥. The bound is one end of a {found.level} interval"
        " (from the profile likelihood). It assumes that the censored results have the same spread as"
        " the others."
    )
    if panel.before or panel.subject is not None:
        text += " It makes no use of a baseline, or of which samples came from the same subject."
    own = rows.index.get_level_values("analyte")
    if (panel.below[own].any(axis=1) & panel.above[own].any(axis=1)).any():
        text += " If neither group has a quantified result, the bound comes from the two limits."
    return text
