"""Write the synthetic data sets that this project makes. None of them is patient data."""

from pathlib import Path

import numpy as np
import pandas as pd

from trialgaps.gabapentin.lesson.paper import synthetic_trial
from trialgaps.stats.simulation import published

SEED = 1


def itch(rng: np.random.Generator) -> pd.DataFrame:
    """The gabapentin paper's gaps, and a true ratio of 2."""
    trial = synthetic_trial(rng, np.log(2), hours=48)
    assert trial.auxiliary is not None
    who, period, hour = np.indices(trial.value.shape).reshape(3, -1)
    design = {"subject": np.array(trial.subjects)[who], "arm": np.array(trial.arms)[trial.arm[who]]}
    design |= {"period": np.array(trial.periods)[period], "hour": hour + 1}
    return pd.DataFrame(
        design | {"hsa": trial.value.ravel().round(1), "vas": np.ravel(trial.auxiliary).round(1)}
    )


def markers(rng: np.random.Generator) -> pd.DataFrame:
    """A Williams crossover with the cytokine paper's counts. ML halves the leukotrienes; MT takes off 30%."""
    subject, period = np.divmod(np.arange(64), 4)
    arm = (np.array([0, 1, 3, 2])[period] + subject) % 4
    frame = pd.DataFrame(
        {
            "subject": subject + 1,
            "period": period + 1,
            "treatment": np.array(["Placebo", "MT", "ML", "ND"])[arm],
        }
    )
    for row in published("cytokine", "table3_censoring").itertuples():
        effect = np.log([1, 0.7, 0.5, 1])[arm] * row.analyte.startswith("LT")
        value = np.exp(rng.uniform(3, 5) + effect + rng.normal(0, 1, 16)[subject] + rng.normal(0, 0.5, 64))
        value[rng.choice(64, row.missing_n, replace=False)] = np.nan
        limit = np.sort(value)[row.censored_n - 1 : row.censored_n + 1].mean()
        frame[row.analyte] = [
            "" if np.isnan(v) else f"<{limit:.2f}" if v < limit else f"{v:.2f}" for v in value
        ]
    return frame


def parallel(rng: np.random.Generator) -> pd.DataFrame:
    """Three arms in a long file, with limits by plate. The high dose suppresses marker F entirely."""
    arm, plate = np.arange(60) % 3, np.arange(60) // 30
    people = pd.DataFrame(
        {
            "subject": [f"S{i + 1:02}" for i in range(60)],
            "arm": np.array(["Placebo", "Low dose", "High dose"])[arm],
        }
    )
    people = people.assign(age=rng.integers(25, 75, 60), site=rng.choice(["North", "South"], 60))
    frames = []
    for name, level, slope in zip(
        "ABCDEF", (3.2, 1.6, 1.2, 4.2, 0.6, 2.2), (0, -0.5, 0, 0.4, 0, -2.2), strict=True
    ):
        value = np.exp(level + slope * arm + 0.02 * (people.age - 50) + rng.normal(0, 0.8, 60))
        lloq = np.array([2.0, 2.5])[plate]
        result = np.select(
            [rng.random(60) < 0.04, value < lloq, value > 200],
            ["", "BLQ", ">200"],
            value.map("{:.2f}".format),
        )
        frames.append(people.assign(analyte=f"Marker {name}", result=result, lloq=lloq, uloq=200))
    return pd.concat(frames)


def longitudinal(rng: np.random.Generator) -> pd.DataFrame:
    """Two arms of 40, a baseline and three visits. Each marker shows another thing that such trials do."""
    visits, treated = np.array(["Baseline", "Week 4", "Week 12", "Week 24"]), np.arange(80)[:, None] % 2
    lag = np.abs(np.subtract.outer(np.arange(4), np.arange(4)))
    root = np.linalg.cholesky(np.where(lag == 0, 1, 0.45 + 0.3 * 0.5**lag))
    # The mean log, the limit, the drug's effect at each visit, and the ratio of the arms' SDs.
    markers: dict[str, tuple[float, int, list[float], float]] = {
        "Marker A": (2.2, 5, [0, -0.05, -0.3, -0.7], 1),  # an effect that comes late
        "Marker B": (1.6, 5, [0, 0, 0, 0], 1.5),  # a wider spread, and no effect
        "Marker C": (3.6, 2, [0, -1.5, -3.5, -6], 1),  # suppressed until nothing is quantified
        "Marker D": (4.0, 1, [0, 0.5, 0.2, 0], 1),  # an effect that fades, with nothing censored
        "Marker E": (0.9, 2, [0, 0, 0, 0], 1),
    }
    who, visit = np.indices((80, 4)).reshape(2, -1)
    frame = pd.DataFrame({"subject": [f"S{i + 1:02}" for i in who], "visit": visits[visit]})
    frame.insert(1, "arm", np.where(who % 2, "Drug", "Placebo"))
    for name, (level, limit, effects, ratio) in markers.items():
        spread = 0.8 * np.where(treated * (np.arange(4) > 0), ratio, 1)
        value = np.exp(level + treated * effects + spread * (rng.normal(size=(80, 4)) @ root.T)).ravel()
        frame[name] = np.where(value < limit, f"<{limit}", [f"{own:.2f}" for own in value])
    stayed = rng.choice([2, 3, 4], 80, p=[0.06, 0.08, 0.86])
    return frame.assign(**{name: frame[name].where(visit < stayed[who], "") for name in markers})


def meld(rng: np.random.Generator) -> pd.DataFrame:
    """The cirrhosis paper's counts. Dropout is MAR: logistic, with slope 0.15 on the last change."""
    seen = (
        published("cirrhosis", "table1")
        .query("status == 'available'")
        .pivot(index="arm", columns="month", values="n")
    )
    lag = np.abs(np.subtract.outer(np.arange(6), np.arange(6)))
    covariance = (0.3 + 0.7 * 0.7**lag) * np.outer(*[np.linspace(2.5, 4.5, 6)] * 2)
    means = {"conventional": [0.5, 1, 1.5, 2, 3, 4], "new": [0, 0, 0, 0, 0.5, 1]}
    frames, start = [], 1
    for (arm, counts), men in zip(seen.iterrows(), (40, 10), strict=True):
        n = counts[0]
        baseline = rng.integers(12, 25, n)
        noise = rng.standard_normal((n, 6)) @ np.linalg.cholesky(covariance).T
        value = np.column_stack(
            [
                baseline,
                (baseline[:, None] + means[arm] - 0.2 * (baseline[:, None] - 18) + noise).round().clip(6, 40),
            ]
        )
        for j in range(1, 7):
            risk = 0.15 * (value[:, j - 1] - baseline) + rng.logistic(size=n)
            value[np.argsort(risk)[counts.iloc[j] :], j] = np.nan
        people = pd.DataFrame(
            {
                "subject": start + np.arange(n),
                "arm": arm.capitalize(),
                "age": rng.normal(49, 10, n).clip(18, 70).astype(int),
            }
        )
        people["sex"] = rng.permutation(np.where(np.arange(n) < men, "Male", "Female"))
        visits = ["Baseline", *(f"Month {month}" for month in seen.columns[1:])]
        frames += [
            people.assign(visit=visit, meld=pd.array(column, "Int64"))
            for visit, column in zip(visits, value.T, strict=True)
        ]
        start += n
    return pd.concat(frames).sort_values("subject", kind="stable")


def planned(rng: np.random.Generator) -> pd.DataFrame:
    """Three arms at six sites. Some stop treatment, lose its benefit, and may still attend."""
    n, weeks, sd = 180, np.array([2, 4, 8, 12]), np.array([3, 4, 5, 5.5])
    arm, site, baseline = np.arange(n) % 3, rng.integers(0, 6, n), rng.normal(30, 4, n).round()
    covariance = (0.35 + 0.65 * 0.6 ** np.abs(np.subtract.outer(*[np.arange(4)] * 2))) * np.outer(sd, sd)
    untreated = (
        baseline[:, None] - weeks / 4 - 0.3 * (baseline[:, None] - 30) + rng.normal(0, 1.5, 6)[site, None]
    )
    untreated += rng.standard_normal((n, 4)) @ np.linalg.cholesky(covariance).T
    benefit = np.array([0, 2.5, 5])[arm, None] * np.sqrt(weeks / 12)
    # Those who are doing badly are likelier to stop at the next visit.
    stops = 0.2 * (untreated - benefit - baseline[:, None])[:, :3] + rng.logistic(size=(n, 3)) > 1.6
    event = np.where(stops.any(axis=1), stops.argmax(axis=1) + 1, 4)
    strategy = np.where(event < 4, rng.choice(["JR", "CR", "CIR", "MAR"], n, p=[0.5, 0.15, 0.15, 0.2]), "")
    off = (np.arange(4) >= event[:, None]) & (strategy != "MAR")[:, None]
    stayed = np.where(event < 4, event + rng.choice([0, 1, 3], n, p=[0.55, 0.2, 0.25]), 4)
    seen = (np.arange(4) < stayed[:, None]) & ((rng.random((n, 4)) > 0.04) | (weeks == 12))
    visits = np.array([*(f"Week {week}" for week in weeks), ""])
    people = pd.DataFrame(
        {
            "subject": [f"S{i + 1:03}" for i in range(n)],
            "arm": np.array(["Placebo", "Low dose", "High dose"])[arm],
            "site": 101 + site,
            "baseline": baseline.astype(int),
            "event_visit": visits[event],
            "strategy": strategy,
        }
    )
    score = np.where(seen, untreated - benefit * ~off, np.nan).round()
    rows = people.loc[people.index.repeat(4)]
    return rows.assign(visit=np.tile(visits[:4], n), score=pd.array(score.ravel(), "Int64"))


def crossover(rng: np.random.Generator) -> pd.DataFrame:
    """Two formulations of a two-compartment drug. The test one gives 95% of the area, more slowly."""
    n, plan = 18, np.array([0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 24, 36])
    who, period = np.indices((n, 2)).reshape(2, -1, 1)
    test = (who + period) % 2

    def varied(typical: float, between: float, within: float) -> np.ndarray:
        return typical * rng.lognormal(0, between, n)[who] * rng.lognormal(0, within, who.shape)

    size, ka = varied(120, 0.3, 0.1) * 0.95**test, varied(1.8, 0.3, 0.25) * 0.8**test
    time = np.where(plan > 0, plan + rng.normal(0, 0.02, (2 * n, len(plan))) * (1 + plan / 6), 0).round(2)
    parts = ((0.85, varied(0.45, 0.15, 0.05)), (0.15, varied(0.07, 0.2, 0.05)))
    conc = size * sum(share * ka / (ka - k) * (np.exp(-k * time) - np.exp(-ka * time)) for share, k in parts)
    conc *= rng.lognormal(0, 0.08, conc.shape)
    lost = ((rng.random(conc.shape) < 0.03) & (plan > 0)) | ((rng.random(who.shape) < 0.15) & (plan >= 24))
    columns = {
        "subject": who + 1,
        "period": period + 1,
        "treatment": np.where(test, "Test", "Reference"),
        "planned_time": plan,
        "time": np.where(lost, np.nan, time),
        "conc": np.where(lost, "", np.where(conc < 1, "<1", conc.round(2).astype(str))),
    }
    return pd.DataFrame({name: np.broadcast_to(own, conc.shape).ravel() for name, own in columns.items()})


def files() -> dict[str, str]:
    frames = {
        make.__name__: make(np.random.default_rng(SEED))
        for make in (itch, markers, parallel, longitudinal, meld, planned, crossover)
    }
    return {
        f"{name}_synthetic.csv": frame.to_csv(index=False, lineterminator="\n")
        for name, frame in frames.items()
    }


if __name__ == "__main__":
    for file, text in files().items():
        Path(__file__).with_name(file).write_text(text, encoding="utf-8", newline="\n")
