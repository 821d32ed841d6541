"""CDISC's Dataset-JSON 1.1, as one object or with a row on each line."""

import json
import re

import pandas as pd

from trialgaps.errors import InputError
from trialgaps.files.frame import read_frame
from trialgaps.files.sheet import Sheet


def read_dataset_json(name: str, content: bytes) -> Sheet:
    text = content.decode("utf-8-sig").lstrip()
    about, end = json.JSONDecoder().raw_decode(text)
    # A decimal is stored as a string too, so only the declared type tells what is text.
    is_text = {column["name"]: column["dataType"] == "string" for column in about["columns"]}
    rows = about.get("rows") or list(map(json.loads, re.findall(r"\S.*", text[end:])))
    if about["records"] != len(rows):
        raise InputError(
            f"{name} is cut short or altered: it says that it has {about['records']} rows, and holds"
            f" {len(rows)}. Copy or export it again."
        )
    if set(map(len, rows)) - {len(is_text)}:
        raise InputError(f"{name} has rows that do not match its column names. Export it again.")
    frame = pd.DataFrame(rows, columns=is_text, dtype=object)
    return read_frame(frame.drop(columns="ITEMGROUPDATASEQ", errors="ignore"), name, is_text)
