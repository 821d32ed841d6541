"""What a column's name suggests. A name only suggests: the values are asked to confirm it."""

import math
import re
from collections.abc import Callable, Sequence
from functools import lru_cache

from trialgaps.files.cells import bare, unaccented

_NUMBERED = "(?:id|identifier|no|nr|num|number|code|name)"
_PERSON = "subject|subj|patient|pat|pt|participant|volunteer|person|animal|mouse|rat|donor|individual"
_VISIT = (
    "(?:study|analysis|planned|scheduled|nominal)?(?:visit|vis|timepoint|week|wk|month|day)s?"
    "(?:n|no|num|number|name|label|id)?|(?:redcap)?event(?:name)?|tp|assessment|occasion|session|wave"
)
PER_VOLUME = "[mnpuμ]?(?:g|mol)m?l"
HOURS = "(?:h|hr|hrs|hour|hours|min|mins|minute|minutes|d|day|days)"
PLANNED_TIME = f"n[rf]rlt|(?:n|nom|nominal|planned|scheduled|protocol)(?:time|hour|tad){HOURS}?|tnom|ntim|nt"
SAMPLE = f"(?:sample|specimen|tube){_NUMBERED}?"
LIMIT = {"lloq": "lloq|loq|llod|lod|mdl|dl|limit|lowerlimit|detectionlimit", "uloq": "uloq|ulod|upperlimit"}
UNIT = "units?|avalu|[a-z]{2}stresu|(?:result|conc|concentration|value)units?"
BASELINE = "baseline|base|basval|bl|bsl|pre"
CHANGE = r"(?:^| )(?:p?chg|change|changes|cfb|delta|diff|difference)(?: |$)"

# For each role: the standards' names, best first; then other names, in tiers from the surest down.
_NAMES: dict[str, tuple[str, tuple[str, ...]]] = {
    "subject": (
        "USUBJID SUBJID",
        (
            "subject",
            "subjectid|subj|patient|patientid|participant|pid",
            f"(?:study|trial|unique)?(?:{_PERSON}){_NUMBERED}?",
            "id",
            f"(?:record|study|case|screening|rand|randomi[sz]ation){_NUMBERED}",
            SAMPLE,
        ),
    ),
    "group": (
        "TRTP TRTA TRT01P TRT01A ARM ACTARM",
        (
            "group",
            "arm|treatment|trt|therapy",
            (
                "armcd|trtpn|trt01pn|(?:study|trial|rand|randomi[sz]ed|randomi[sz]ation|assigned|planned|dose)?"
                "(?:treatment|treat|trt|tx|rx|arm|group|grp|allocation|intervention)(?:arm|group|grp|code|name)?"
            ),
            "drug|condition|regimen",
        ),
    ),
    "visit": ("AVISIT VISIT VISITNUM", ("visit", "week|month|day|time|timepoint", _VISIT)),
    "period": ("APERIOD AVISIT VISIT VISITNUM", ("period", "phase", "visit", f"{_VISIT}|time|prd")),
    "time": (
        "ARRLT AFRLT [A-Z]{2}ELTM NRRLT NFRLT",
        (
            "time",
            "hour|hours|t",
            f"(?:actual|elapsed|sample|sampling|clock|rel)?time(?:since|after|post)?(?:dose)?{HOURS}?|tad|tsld|h|hrs?",
            PLANNED_TIME,
            "[a-z]{2}tptnum|atptn",
            "datetime|timestamp|adtm",
            "[a-z]{2}tpt|atpt|timepoint|(?:study|diary)?day|ady|[a-z]{2}dy|minutes?|date|adt|reading",
        ),
    ),
    "outcome": (
        "AVAL [A-Z]{2}STRESC [A-Z]{2}STRESN DV NPX",
        (
            "calcconcentration",
            "outcome",
            "value|result|y|conc|concentration",
            "pcnormali[sz]ednpx",
            f"(?!lod)[a-z]*npx[a-z]*|score|response|tit(?:re|er)|cp|cobs|lidv|conc(?:entration)?{PER_VOLUME}",
            "chg|change",
        ),
    ),
    "analyte": (
        "PARAMCD [A-Z]{2}TESTCD",
        (
            "analyte",
            "assay|marker|cytokine|biomarker",
            "(?:analyte|assay|protein|target|test|param|parameter|variable|metabolite|antigen|antibody)(?:name)?",
            "olinkid",
        ),
    ),
    "baseline": ("BASE", ("baseline", "basval", f"(?:{BASELINE})(?:value|score|val)?")),
    "dose": ("DOSEA DOSE AMT", ("dose", "amt|dosea", "dose(?:level|amount|[mμu]?g(?:kg)?)")),
    "auxiliary": ("", ("auxiliary", "aux")),
    "lloq": (
        "ALLOQ [A-Z]{2}LLOQ LLOQ",
        (
            "lloq",
            "loq",
            "lod",
            (
                "llod|mdl|dl|(?:plate|max|lower)(?:lod|loq|limit)|lodnpx|detectionlimits?(?:calclow)?|reportinglimit"
                "|(?:lower)?limitof(?:detection|quanti(?:fic|t)ation)"
            ),
        ),
    ),
    "uloq": (
        "AULOQ [A-Z]{2}ULOQ ULOQ",
        (
            "uloq",
            "ulod|upper(?:loq|limit)|detectionlimits?calchigh|upperlimitof(?:detection|quanti(?:fic|t)ation)",
        ),
    ),
    "status": (
        "",
        (
            "status",
            "detectionrange|censored|cens|blq",
            "(?:is)?(?:blq|bql|bl?loq|belowl?lo[qd]|belowlimit|nondetect|detected|censor(?:ed|ing)?)(?:fl|flag)?",
        ),
    ),
}


@lru_cache(maxsize=20_000)
def stem(name: str) -> str:
    """A column's name without its case, punctuation, or a unit in brackets."""
    return bare(re.sub(r"\s*[(\[].*[)\]]$", "", name) or name)


def words(name: str) -> str:
    """`LogIL6_conc` is `log il6 conc`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unaccented(name))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def is_called(column: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, stem(column)))


def called(columns: Sequence[str], pattern: str) -> list[str]:
    matches = re.compile(pattern).fullmatch
    return [column for column in columns if matches(stem(column))]


def suggested(
    role: str, columns: Sequence[str], tiers: int | None = None, spelt_out: Callable[[str], str] = str
) -> list[list[str]]:
    """The columns whose names suit a role, best first. Those in one list are equally good."""
    standards, others = _NAMES.get(role, ("", ()))
    usual = list(map(spelt_out, others[:tiers]))
    is_cdisc = bool(called(columns, "usubjid|aval"))
    columns = called(columns, "|".join([*standards.lower().split(), *usual]))  # one pass over a large panel
    found = [[c] for name in standards.split() for c in columns if re.fullmatch(name, c)]
    lower = [[c] for name in standards.split() for c in called(columns, name.lower())]
    other = [called(columns, pattern) for pattern in usual]
    found += lower + other if is_cdisc else other[:2] + lower + other[2:]
    return [tier for tier in found if tier]


def likely(role: str, columns: Sequence[str], tiers: int | None = None) -> list[str]:
    """The same columns in one list."""
    return [column for tier in suggested(role, columns, tiers) for column in tier]


def is_standard(role: str, column: str) -> bool:
    return any(re.fullmatch(name, column) for name in _NAMES.get(role, ("", ()))[0].split())


def says_log(text: str) -> bool:
    """Whether a name or a unit may say that values are logarithms, as log_vl, logMAR and dCt do."""
    word = r"lg|log(?!i[cn]|g)\w*|\w+(?<!ana)(?<!cata)log(?:2|10)?|d*c[tq]"
    return log_base(text) is not None or any(re.fullmatch(word, own) for own in words(text).split())


def log_base(text: str) -> float | None:
    """The base, if a name or a unit leaves no doubt that values are logarithms: log10_vl, lnAUC or NPX."""
    bases = {
        r"\b(?:log|lg) ?10(?!\d)": 10,
        r"\b(?:log|lg) ?2(?!\d)|npx\b": 2,
        r"\b(?:ln|lndv|loge|natural log\w*)\b": math.e,
    }
    return next((base for sign, base in bases.items() if re.search(sign, words(text))), None)
