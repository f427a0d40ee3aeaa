"""The ways in which files say that a value is missing, in lower case."""

USUAL = {"", "na", "nan"}  # among numbers, these need no mention
MISSING = USUAL | {"n/a", "n.a.", "nat", "null", "#n/a", "<na>", "missing", "\\n"}
MISSING |= {".", "..", "-", "--", "–", "—", "?"}
# Among labels these may be real answers.
# The colon is Eurostat's; the last are Stata's and SAS's further codes.
MISSING_NUMBER = {":", "none", "nil", "unknown", "#div/0!", "#value!", "#null!", "#num!", "#ref!"}
MISSING_NUMBER |= {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_"}
