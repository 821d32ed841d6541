"""The names that only a file of concentration curves gives to its columns."""

import re

from trialgaps.read.names import HOURS, PER_VOLUME

PERIOD = "(?:a|study|treatment)?periodc?(?:no|num|number)?|prd|per|occ|occasion"
TREATMENT = "treatment|treat|trt[ap]?|trmt|formulation|form|product|regimen|food|fed"

# In a file of concentration curves, each of these longer names is as good as its short one. In another
# trial's file it is more likely a covariate. No other word may qualify a concentration: it could be
# creatinine's, a metabolite's, or a model's prediction.
_FLUID = "(?:plasma|serum|(?:whole)?blood)"
_SINCE_DOSE = f"(?:time|h|hrs?|hours?|mins?|minutes?)(?:since|after|post|from)dos(?:e|ing){HOURS}?"
_SPELT_OUT = {
    "cp": f"(?:observed|measured)?{_FLUID}?(?:drug)?conc(?:entration)?(?:in{_FLUID})?(?:{PER_VOLUME})?",
    "tad": f"(?:actual|elapsed)?{_SINCE_DOSE}",
    "ntim": f"(?:nominal|planned|scheduled|protocol){_SINCE_DOSE}",
}


def spelt_out(pattern: str) -> str:
    """A pattern of names, with the longer ones that a file of concentration curves may use for them."""
    return "|".join([pattern, *(long for short, long in _SPELT_OUT.items() if re.fullmatch(pattern, short))])
