"""Exposure: the area under each subject's curve (AUC) and its peak (Cmax)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats
from trialgaps.designs import Curves
from trialgaps.impute.curves import Completed, interval
from trialgaps.impute.pool import pool, t_inference


@dataclass(frozen=True)
class Exposure:
    subjects: pd.DataFrame  # by (measure, subject): gaps, observed, lower, imputed, upper
    means: pd.DataFrame  # by (measure, "observed" or "imputed"): the mean log over subjects, with inference


def auc_and_cmax(curves: Curves, values: Floats) -> dict[str, Floats]:
    """Both for each subject, along the last axis of `values`, passing over its NaN entries.

    AUC is by linear trapezoids from time 0 to the last sample; with no sample at time 0 it starts from zero.
    """
    auc, cmax = np.full((2, *values.shape[:-1], len(curves.labels)), np.nan)
    present = ~np.isnan(values).reshape(-1, values.shape[-1]).any(axis=0) & (curves.time >= 0)
    for who, own in enumerate(curves.series):
        time, value = curves.time[own][present[own]], values[..., own][..., present[own]]
        if len(time) and time[-1] > 0:
            auc[..., who] = np.trapezoid(value, time) + value[..., 0] * time[0] / 2
            cmax[..., who] = value.max(axis=-1)
    return {"auc": auc, "cmax": cmax}


def exposure(curves: Curves, completed: Completed, imputations: int, confidence: float) -> Exposure:
    """Exposure from the measured samples alone, and from the completed curves."""
    observed, drawn = auc_and_cmax(curves, curves.value), auc_and_cmax(curves, completed.values)
    gaps = np.bincount(curves.subject[~curves.observed], minlength=len(curves.labels))
    subjects, means = {}, {}
    for measure in observed:
        lower, median, upper = interval(drawn[measure], confidence)
        columns = {
            "gaps": gaps,
            "observed": observed[measure],
            "lower": lower,
            "imputed": median,
            "upper": upper,
        }
        subjects[measure] = pd.DataFrame(columns, index=list(curves.labels))

        estimate, variance, n = _mean_log(observed[measure][None])
        means[measure, "observed"] = (
            t_inference(estimate, np.sqrt(variance), n - 1, confidence).frame().assign(n=n)
        )
        estimate, variance, n = _mean_log(drawn[measure][:imputations])
        pooled = pool(estimate, variance, max(n - 1, 1), confidence).frame().assign(n=n)
        means[measure, "imputed"] = pooled if gaps.any() else means[measure, "observed"]
    return Exposure(pd.concat(subjects), pd.concat(means).droplevel(2))


def _mean_log(values: Floats) -> tuple[Floats, Floats, int]:
    """Each row's mean log with its squared SE, over the subjects whose values are all positive."""
    logs = np.log(values[:, (values > 0).all(axis=0)])
    n = logs.shape[1]
    if n < 2:
        return np.full(len(values), np.nan), np.full(len(values), np.nan), n
    return logs.mean(axis=1), logs.var(axis=1, ddof=1) / n, n
