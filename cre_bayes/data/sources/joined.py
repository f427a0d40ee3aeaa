"""One column of labels made from several, for clusters whose own labels are reused."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from cre_bayes.data.sources.frames import column_of
from cre_bayes.data.variables import factorize


def joined(parts: Iterable[Hashable]) -> str:
    """Join names or labels. A slash in one is marked, so that no two combinations read alike."""
    return "/".join(str(part).replace("/", r"\/") for part in parts)


def with_joined(frame: pd.DataFrame, parts: Sequence[Hashable] | None) -> pd.DataFrame:
    """Add the joined column, if the table has its parts. It is missing wherever one of them is."""
    if not parts or not set(parts) <= set(frame.columns):
        return frame
    codes, labels = zip(*(factorize(column_of(frame, name)) for name in parts), strict=True)
    row, combinations = pd.MultiIndex.from_arrays(codes).factorize()
    texts = [
        None if min(each) < 0 else joined(own[code] for own, code in zip(labels, each, strict=True))
        for each in combinations
    ]
    column = pd.Categorical(np.array(texts, object)).take(row)
    return frame.assign(**{joined(parts): column})
