"""The saved file: a zip archive of one JSON document and NumPy arrays, with no pickle."""

import io
import json
import math
import os
import zipfile
import zlib
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import DataError
from cre_bayes.io.saving.migrations import VERSION, Stored, migrated
from cre_bayes.io.saving.old_words import with_old_words
from cre_bayes.io.saving.schema import RECORDS, attributes, built
from cre_bayes.io.writing import write_whole
from cre_bayes.policy.findings import PolicyFindings
from cre_bayes.results.findings import Findings, Groups

FORMAT = "cre_bayes result"
FIRST_WITH_WORDS = 5  # the format version from which the printout is saved
DOCUMENT = "result.json"
RECORD_OF = {kind: record for record, (kind, _) in RECORDS.items()}
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
NONSENSE = (LookupError, TypeError, ValueError, AttributeError)
Saved = Findings | PolicyFindings | Groups


def write(found: Saved, path: str | os.PathLike) -> None:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        document = {"format": FORMAT, "version": VERSION, "findings": _encode(found, archive)}
        archive.writestr(DOCUMENT, json.dumps(document, allow_nan=False))
    write_whole(path, buffer.getvalue())


def read(path: str | os.PathLike) -> Saved:
    content = Path(path).expanduser().read_bytes()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            document = json.loads(archive.read(DOCUMENT))
            _check_version(document, path)
            stored = _decode(document["findings"], archive)
        found = built(migrated(stored, document["version"]))
        if document["version"] < FIRST_WITH_WORDS:
            found = with_old_words(found, document["version"])
        for each in found.findings if isinstance(found, Groups) else [found]:
            if not isinstance(each, PolicyFindings):
                each.labels(pruned=False)  # fails if its parts do not fit together
    except DataError:
        raise
    except (*DAMAGE, *NONSENSE) as error:
        raise DataError(
            f"{path} is damaged, or is not a saved cre_bayes result ({error}). "
            "Restore it from a copy, or save the result again."
        ) from error
    return found


def _check_version(document: dict, path: str | os.PathLike) -> None:
    if document["format"] != FORMAT:
        raise ValueError("it has another format")
    if document["version"] > VERSION:
        raise DataError(
            f"{path} was saved in format version {document['version']} by a newer cre_bayes; this "
            f"one reads up to version {VERSION}. Upgrade cre_bayes."
        )


def _encode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, np.bool_ | np.integer | np.floating):
        value = value.item()
    if record := RECORD_OF.get(type(value)):
        names = attributes(record).items()
        entries = {saved: _encode(getattr(value, name), archive) for saved, name in names}
        return {"class": record, "fields": entries}
    if isinstance(value, np.ndarray):
        name = f"arrays/{len(archive.filelist)}.npy"
        with archive.open(name, "w", force_zip64=True) as file:
            np.save(file, value, allow_pickle=False)
        return {"array": name}
    if isinstance(value, pd.DataFrame):  # only an account has any, and their cells are text
        parts = [value.to_numpy().tolist(), list(value.index), list(value.columns)]
        return {"table": _encode(parts, archive)}
    if isinstance(value, dict):
        return {"dict": {key: _encode(each, archive) for key, each in value.items()}}
    if isinstance(value, list | tuple):
        items = [_encode(each, archive) for each in value]
        return items if isinstance(value, list) else {"tuple": items}
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if isinstance(value, pd.Interval):
        return {"interval": _encode([value.left, value.right, value.closed], archive)}
    if isinstance(value, pd.Period):
        return {"period": [str(value), value.freqstr]}
    if isinstance(value, date | timedelta):
        kind = "duration" if isinstance(value, timedelta) else "time"
        return {"date" if type(value) is date else kind: str(value)}
    # Anything else is an unusual level or column name, and is kept as its text.
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    match value:
        case {"class": name, "fields": entries}:
            return Stored(name, _decode({"dict": entries}, archive))
        case {"array": name}:
            return np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
        case {"table": parts}:
            return pd.DataFrame(*_decode(parts, archive))
        case {"dict": entries}:
            return {key: _decode(each, archive) for key, each in entries.items()}
        case {"tuple": items}:
            return tuple(_decode(items, archive))
        case {"float": text}:
            return float(text)
        case {"interval": parts}:
            return pd.Interval(*_decode(parts, archive))
        case {"period": parts}:
            return pd.Period(*parts)
        case {"date": text}:
            return date.fromisoformat(text)
        case {"time": text}:
            return pd.Timestamp(text)
        case {"duration": text}:
            return pd.Timedelta(text)
        case list():
            return [_decode(each, archive) for each in value]
    return value
