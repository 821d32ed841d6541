"""The cirrhosis paper's tables laid out to read, and ours to set beside them."""

import numpy as np
import pandas as pd

from trialgaps.cirrhosis.lesson import paper
from trialgaps.cirrhosis.lesson.paper import attendance, bundled_trial, stand_in, treatment_rows
from trialgaps.cirrhosis.model.selection_posterior import fit_posterior
from trialgaps.cirrhosis.report.tables import posterior_table
from trialgaps.page.text import number, span
from trialgaps.stats.simulation import published

BLOCKS = {"all_cases": "All cases", "complete_cases": "Complete cases", "mcar": "MCAR", "mar": "MAR"}


def printed_table(name: str) -> pd.DataFrame:
    """One of the paper's tables, laid out to read: attendance, patients, mixed, treatment or dropout."""
    layouts = {
        "attendance": _attendance,
        "patients": _patients,
        "mixed": _mixed,
        "treatment": _treatment,
        "dropout": _dropout,
    }
    return layouts[name]()


def _attendance() -> pd.DataFrame:
    counts = {"Printed": attendance(), "Our stand-in": stand_in().groupby("arm").count().T}
    named = {name: seen.set_axis(["Conventional", "New"], axis=1) for name, seen in counts.items()}
    return pd.concat(named, axis=1).rename_axis("Month")


def _patients() -> pd.DataFrame:
    table = published("cirrhosis", "table2")
    means = table["mean"].map("{:g}".format) + table.sd.map(" ({:g})".format)
    table["text"] = means.where(
        table.n.isna(), table.n.map("{:.0f}".format) + table.percent.map(" ({:g}%)".format)
    )
    return (
        table.pivot(index="variable", columns="arm", values="text")
        .rename(columns=str.capitalize)
        .rename_axis(None)
    )


def _mixed() -> pd.DataFrame:
    table = published("cirrhosis", "table3", text=True).replace({"analysis": BLOCKS})
    table = table.set_index(["analysis", "effect"]).rename_axis([None, "Term"])
    return table.map(lambda cell: cell.replace("-", "−")).set_axis(["Estimate", "SE", "t", "p"], axis=1)


def _intervals(lower: pd.Series, upper: pd.Series) -> list[str]:
    return [span(low, high, 2) for low, high in zip(lower, upper, strict=True)]


def _treatment() -> pd.DataFrame:
    rows = treatment_rows()
    columns = {"Mean": rows.estimate, "SD": rows.sd, "HPD interval": _intervals(rows.lower, rows.upper)}
    return pd.DataFrame(columns | {"Treated seen": rows.treated, "Controls seen": rows.controls})


def _dropout() -> pd.DataFrame:
    rows = paper.audit_table4().query("block == 'dropout'").set_index("month_label").rename_axis("Label")
    columns = {
        "Mean": rows["mean"],
        "Quartiles": [", ".join(number(q, 2) for q in row) for row in rows[["q25", "q50", "q75"]].to_numpy()],
        "HPD interval": _intervals(rows.hpd_low, rows.hpd_high),
        "Median inside?": np.where(paper.median_outside(rows), "no", "yes"),
    }
    return pd.DataFrame(columns).rename(index="Month {}".format)


def meld_examples() -> pd.DataFrame:
    """Made-up laboratory values, scored properly and by the paper's equation 1."""
    labs = np.array([(1.0, 1.0, 1.0), (0.6, 0.5, 0.9), (1.9, 4.2, 1.2), (5.5, 2.0, 1.5), (4.0, 30.0, 4.0)])
    table = pd.DataFrame(labs, pd.RangeIndex(1, 6, name="Example"), ["Creatinine", "Bilirubin", "INR"])
    return table.assign(**{"MELD score": paper.meld(*labs.T), "As printed": paper.meld_as_printed(*labs.T)})


def empty_visit() -> pd.DataFrame:
    """The change in the stand-in's MAR log-likelihood, as the controls' mean at one visit is moved."""
    trial, moves = bundled_trial("meld"), np.array([-100.0, -10, -1, 0, 1, 10, 100])
    ends = {"At month 24": trial.at(trial.times <= 24), "At month 36": trial}
    table = pd.DataFrame({name: paper.flat_direction(own, moves) for name, own in ends.items()})
    table.index = pd.Index([number(move, 0) for move in moves], name="Controls' mean moved by")
    return table - table.loc["0"]


def our_table4(form: str, seed: int) -> tuple[pd.DataFrame, str]:
    """The stand-in's posterior with this form of dropout intercepts, and its current slopes in words."""
    fit = fit_posterior(bundled_trial("meld"), form, 300, 0.95, seed)
    slopes = fit.summary.loc["Dropout"].filter(like="Current value", axis=0)
    arms = [" for the controls", " for the treated"] if len(slopes) == 2 else [""]
    found = ", and ".join(
        f"{number(row.estimate, 2)} ({span(row.hpd_lower, row.hpd_upper, 2)}){arm}"
        for row, arm in zip(slopes.itertuples(), arms, strict=True)
    )
    if not fit.converged:
        found += ", though these chains have NOT converged"
    return posterior_table(fit, 0.95, ("Treatment effect", "Dropout")).drop(columns="Quartiles"), found
