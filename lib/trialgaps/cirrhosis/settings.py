"""The names that the mixed model's settings go by, here and in other software."""

COVARIANCES = {  # of an MMRM, under the names that R's mmrm gives them
    "us": "unstructured",
    "adh": "heterogeneous ante-dependence",
    "toeph": "heterogeneous Toeplitz",
    "ar1h": "heterogeneous autoregressive",
    "csh": "heterogeneous compound symmetry",
    "ad": "ante-dependence",
    "toep": "Toeplitz",
    "ar1": "autoregressive",
    "cs": "compound symmetry",
}
INFERENCES = ("satterthwaite", "kenward_roger", "sandwich")
_ALSO = {
    "kenwardroger": "kenward_roger",
    # SAS's
    "un": "us",
    "ante1": "adh",
    "arh1": "ar1h",
    "kr": "kenward_roger",
    "satterth": "satterthwaite",
    # mmrm's
    "kenwardrogerlinear": "kenward_roger",
    "empiricalbiasreduced": "sandwich",
}
MOST_DRAWS = 20_000


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text.lower()))


def code_for(text: str) -> str:
    """A covariance or a kind of inference under our name, however it is written."""
    codes = {_letters(name): code for code, name in COVARIANCES.items()} | _ALSO
    return codes.get(_letters(text), _letters(text))
