"""Synthetic trials for the second opinion: clean ones with extra columns, and ones with a planted fault."""

import numpy as np
import pandas as pd

import trials
from trialgaps import analyse


def _dropout(rng, n=None):
    frame = trials.dropout(rng.integers(2**31), n or rng.choice([24, 60, 150]))
    if n is None and rng.random() < 0.4:  # two to one
        frame = frame[(frame.arm == "Active") | (pd.factorize(frame.subject)[0] % 4 == 0)]
    return frame.reset_index(drop=True)


def _assay(rng, n=None):
    visits = ("Week 4", "Week 8") if n is None and rng.random() < 0.5 else ("Week 4",)
    frame = trials.assay(
        rng.integers(2**31), visits, n or rng.choice([24, 60, 150]), "Baseline" * len(visits[1:])
    )
    if n:
        return frame
    others = {
        f"IL{k}": (rng.lognormal(k, 0.9, len(frame)) + 0.01).round(2)
        for k in range(2, rng.choice([2, 5, 12]))
    }
    return trials.marked(frame).rename(columns={"value": "CRP"}).assign(**others)


def _periods(rng, n=None):
    return trials.periods(rng.integers(2**31), n or rng.choice([16, 40, 100]))


def _curves(rng, n=None):
    """A crossover of two formulations or, unless `n` is given, perhaps one group."""
    size, seed = n or rng.choice([8, 12, 24]), rng.integers(2**31)
    first = trials.curves(seed, size)
    if n is None and rng.random() < 0.3:
        return first
    frame = pd.concat([first.assign(period=1), first.assign(period=2)], ignore_index=True)
    noise = rng.lognormal(0, 0.15, 2 * size).repeat(len(trials.HOURS)) * rng.lognormal(0, 0.08, len(frame))
    treatment = np.where((frame.subject + frame.period) % 2, "T", "R")
    return frame.assign(conc=(frame.conc * noise).round(3), treatment=treatment)


MAKERS = {"cirrhosis": _dropout, "cytokine": _assay, "gabapentin": _periods, "theophylline": _curves}


def with_extras(frame, rng):
    """Twelve columns that have nothing to do with the results, of the kinds that exports hold."""
    who, people = pd.factorize(frame.subject)[0], frame.subject.nunique()
    rows = len(frame)
    return frame.assign(
        sex=rng.choice(["F", "M"], people)[who],
        age=rng.integers(20, 80, people)[who],
        weight=rng.normal(75, 12, people).round(1)[who],
        site=rng.choice([f"Site {k}" for k in range(6)], people)[who],
        race=rng.choice(["White", "Black", "Asian", "Other"], people, p=[0.7, 0.15, 0.1, 0.05])[who],
        smoker=rng.integers(0, 2, people)[who],
        diabetes=rng.choice(["Y", "N"], people, p=[0.1, 0.9])[who],
        history=rng.choice(["", "asthma", "gout", "migraine"], people, p=[0.88, 0.04, 0.04, 0.04])[who],
        plate=rng.choice(["P1", "P2", "P3"], rows),
        operator=rng.choice(["AB", "CD"], rows),
        comment=rng.choice(["", "late", "redrawn", "see note"], rows, p=[0.95, 0.02, 0.02, 0.01]),
        barcode=[f"B{k:05}" for k in rng.permutation(rows)],
    )


def doubts_about(notebook, frame, **parameters):
    return trials.doubts(analyse(notebook, frame, **parameters))


def clean(notebook, seed):
    """What is said of a clean trial, which should be nothing."""
    rng = np.random.default_rng([seed, list(MAKERS).index(notebook)])
    frame = with_extras(MAKERS[notebook](rng), rng)
    return doubts_about(notebook, frame, **({"reference": "R"} if "treatment" in frame else {}))


def _some(frame, rng, n):
    return frame.subject.isin(rng.choice(frame.subject.unique(), n, replace=False))


def rival(rng):
    frame = _dropout(rng, 60)
    other = frame.arm.map({"Active": "Placebo", "Placebo": "Active"})
    return "cirrhosis", frame.assign(received=frame.arm.mask(_some(frame, rng, 4), other)), "received"


def clinics(rng):
    frame = _dropout(rng, 120)
    clinic = pd.factorize(frame.subject)[0] % 12
    value = frame.value + rng.normal(0, np.sqrt(2), 12)[clinic]  # a fifth of the variance
    return "cirrhosis", frame.assign(value=value.round(1), clinic=[f"C{k}" for k in clinic]), "clinic"


def marked_samples(rng, sds, arms=("Drug",)):
    frame = _assay(rng, 60)
    bad = _some(frame[frame.arm.isin(arms)], rng, 6).reindex(frame.index, fill_value=False)
    value = (frame.value * np.exp(sds * 0.7 * bad)).round(2)
    return "cytokine", frame.assign(value=value, remark=np.where(bad, "lipaemic", "")), "remark"


def low_curve(rng, marked):
    frame = _curves(rng, 12)
    bad = _some(frame, rng, 1) & (frame.period == 1)
    frame = frame.assign(conc=frame.conc.mask(bad, frame.conc / 10))
    if marked:
        return "theophylline", frame.assign(remark=np.where(bad, "vomited", "")), "remark"
    return "theophylline", frame, f"subject {frame.subject[bad].iloc[0]},"


def wild_subject(rng):
    frame = _periods(rng, 24)
    bad = _some(frame, rng, 1) & (frame.period == "Final")
    return "gabapentin", frame.assign(value=frame.value.mask(bad, frame.value * 10)), "leans on"


def limit_in_other_units(rng):
    frame = _assay(rng, 60)
    value = (frame.value / 1000).astype(object).mask(frame.value < 5, "BLQ")
    return "cytokine", frame.assign(value=value, lloq=5 / 200), "does not fit"


def flags_for_limits(rng):
    frame = _assay(rng, 60)
    limit = rng.choice([4, 6], 60)
    flag = np.where(frame.value < limit, "U", "")
    return "cytokine", frame.assign(value=np.maximum(frame.value, limit), qualifier=flag), "qualifier"


def yes_or_no(rng):
    frame = _dropout(rng, 60)
    return "cirrhosis", frame.assign(value=1.0 * (frame.value < 25) + 0 * frame.value), "two values"


def already_logs(rng):
    frame = _assay(rng, 60)
    return "cytokine", frame.assign(value=(np.log10(frame.value) + 3).round(2)), "transform"


def small_arm_varies_more(rng):
    frame = _dropout(rng, 180)
    frame = frame[(frame.arm == "Active") | (pd.factorize(frame.subject)[0] % 6 == 0)]
    extra = rng.normal(0, 6.5, len(frame)) * (frame.arm == "Placebo")  # 2.5 times the other arm's SD
    return "cirrhosis", frame.assign(value=(frame.value + extra).round(1)), "vary more"


def carried_over(rng):
    frame = _curves(rng, 12)
    bad = _some(frame, rng, 1) & (frame.period == 2)
    return "theophylline", frame.assign(conc=frame.conc + bad * np.exp(-0.12 * frame.time)), "before the dose"


PLANTED = {
    ("Rival", "4 of 60 received the other treatment"): rival,
    ("Clusters", "12 clinics of 10, each in one arm, with a correlation of 0.2"): clinics,
    ("Marker", "6 of one arm's 30 samples are 4 SDs too high"): lambda rng: marked_samples(rng, 4),
    ("Marker", "The same, spread over both arms"): lambda rng: marked_samples(rng, 4, ("Drug", "Placebo")),
    ("Marker", "6 of one arm's 30 samples are 2 SDs too high"): lambda rng: marked_samples(rng, 2),
    ("Marker", "One marked curve of 24 is a tenth as high"): lambda rng: low_curve(rng, True),
    ("Marker", "A flag beside two limits, written as numbers"): flags_for_limits,
    ("Influence", "One unmarked curve of 24 is a tenth as high"): lambda rng: low_curve(rng, False),
    ("Influence", "One subject's second period is ten times too high"): wild_subject,
    ("Limits", "The limit is five times too high"): limit_in_other_units,
    ("Two values", "The outcome is yes or no"): yes_or_no,
    ("Logs", "The results are log10 already"): already_logs,
    ("Spread", "An arm of 30 has 2.5 times the SD of an arm of 90"): small_arm_varies_more,
    ("Before the dose", "One curve starts at about a seventh of its peak"): carried_over,
}


def caught(plant, seed):
    rng = np.random.default_rng(seed)
    notebook, frame, sign = plant(rng)
    return sign in doubts_about(notebook, with_extras(frame, rng))
