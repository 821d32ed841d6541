"""Numbers that are codes, and no measurements."""

import numpy as np

from trialgaps.errors import Message, count, option
from trialgaps.read.trial import AnyTrial

_CODES = (99, 999, 9999, 99999, 888, 8888, 777, 7777, 998, 997, 999.9, 99.9)


def refuse(trial: AnyTrial) -> AnyTrial:
    """A number such as -999 or 9999, far from all the others, is a code and no measurement."""
    table = trial.table
    columns = dict(zip(trial.outcomes, trial.measured, strict=False))
    for column in (*trial.plan.covariates, *filter(None, [trial.roles.get("baseline")])):
        if column not in trial.plan.factors:
            columns[column] = table[column].as_numbers
    for column, values in columns.items():
        suspect = np.isin(np.abs(values), _CODES) | np.isin(values, (-9, -88, -77))
        negative = values[values < 0]
        # One negative whole number, such as -1 among scores.
        alone = len(set(negative)) == 1 and len(negative) >= 3 and negative[0] % 1 == 0
        suspect |= alone & (values < 0)
        rest = values[~suspect & ~np.isnan(values)]
        if not suspect.any() or len(rest) < 5:
            continue
        reach = np.ptp(rest)
        if trial.needs.censoring:  # concentrations have a long tail
            reach *= 10
        elif (suspect & (values > 0)).sum() >= 3:
            reach /= 3
        odd = suspect & ((values > rest.max() + reach) | (values < rest.min() - np.ptp(rest)))
        odd |= suspect & (values > max(rest.max(), 900)) & ((values == values[suspect].max()).sum() >= 3)
        odd |= alone & (values < 0) & (rest.min() > 0 or np.median(rest) > 5)
        if odd.any():
            code = f"{values[odd][0]:g}"
            advice = Message(
                "If it is a code for a result that was not obtained, add ", option("missing", code), "."
            )
            limit = "lloq" if values[odd][0] < 0 else "uloq"
            if column in trial.outcomes and limit in trial.needs.roles:
                advice += Message(" If it means 'beyond the limit', add ", option(limit, "NUMBER"), ".")
            far = Message(f"unlike its other values ({rest.min():g} to {rest.max():g}). ", advice)
            with trial.problems.collecting():
                table.refuse(odd & (values < 0) & (rest.min() >= 0), column, "which is ", far)
                trial.warn(
                    f"{column} holds {code} in {count((values == values[odd][0]).sum(), 'row')}. That is"
                    " analysed as a real value, though it is ",
                    far,
                )
    return trial
