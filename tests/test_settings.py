import pytest

from trialgaps import InputError
from trialgaps.catalogue import NOTEBOOKS, find_notebook
from trialgaps.settings import declared, from_namespace, from_text, settle

THEO = find_notebook("theo")


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda notebook: notebook.name)
def test_every_parameter_is_explained_and_its_default_is_valid(notebook):
    parameters = declared(notebook)
    assert {"data", "sheet", "where", "title", "seed", "confidence"} <= set(settle(notebook, {}))
    assert all(parameter.meaning for parameter in parameters.values())


def test_text_is_converted_by_declared_type():
    pairs = ["subject=007", "title=NO, a=b", "seed=007", "lloq=0.5", "split=", "where=A=1, B=x", "where=C=2"]
    assert from_text(THEO, pairs) == {
        "subject": "007",
        "title": "NO, a=b",
        "seed": 7,
        "lloq": 0.5,
        "split": None,
        "where": ["A=1", "B=x", "C=2"],
    }


def test_a_running_notebook_gets_the_same_checks():
    cell = "\n".join(f"{name} = {p.default!r}" for name, p in declared(THEO).items())
    with pytest.raises(InputError, match="seed must be a whole number"):
        from_namespace(THEO, {"seed": True})
    with pytest.raises(InputError, match="Did you mean 'imputations'"):
        from_namespace(THEO, {"In": [cell + "\nimputatons = 5"]})
    with pytest.raises(InputError, match="Did you mean 'seed'"):
        from_namespace(THEO, {"In": [cell, "# Parameters\nsed = 5"]})
    assert from_namespace(THEO, {"In": [cell + "\ntypo = 5", cell, "mine = 1"], "seed": 4})["seed"] == 4


def test_an_older_copy_may_use_a_newer_parameters_name_for_itself():
    cell = "\n".join(f"{name} = {p.default!r}" for name, p in declared(THEO).items() if name != "join")
    assert from_namespace(THEO, {"In": [cell, "from os.path import join"], "join": len})["join"] == ""
    assert from_namespace(THEO, {"In": [cell, "# Parameters\njoin = 'a'"], "join": "a"})["join"] == "a"
