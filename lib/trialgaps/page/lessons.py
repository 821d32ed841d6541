"""What each walkthrough needs beside its own code: data, figures, tables and answers to check against."""

from types import ModuleType

import numpy as np
import pandas as pd
from IPython.core.getipython import get_ipython

from trialgaps.catalogue import find_notebook
from trialgaps.page.text import decimals


def lesson(notebook: str) -> ModuleType:
    """The helpers of the named notebook's walkthrough. In a notebook, numbers then display briefly."""
    module = find_notebook(notebook).lesson()
    if (shell := get_ipython()) and shell.display_formatter:
        np.set_printoptions(precision=3, suppress=True, legacy="1.25")
        pd.set_option("display.precision", 3)
        for kind in (float, np.float64):
            shell.display_formatter.formatters["text/plain"].for_type(
                kind, lambda value, printer, _: printer.text(repr(round(float(value), decimals(value, 4))))
            )
    return module
