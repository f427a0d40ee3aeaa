"""The ways in which dates are written as text."""

ZONE = r"(Z| ?[-+]\d\d:?\d\d)"
_TIME = rf"([ T:]\d{{1,2}}:\d\d(:\d\d(\.\d+)?)?( ?[AP]M|{ZONE})?)?"
_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]*"
_CLEAR = (
    rf"(\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[- ]?{_MONTH}[- ]?\d{{4}}|{_MONTH} \d\d?,? \d{{4}}){_TIME}"
)
DAY_AND_MONTH = rf"\d\d?[-/.]\d\d?[-/.]\d{{4}}{_TIME}"
NO_CENTURY = rf"\d\d?([-/.]\d\d?[-/.]|[-/.]?{_MONTH}[-/.]?)\d\d{_TIME}"
_MONTH_AND_YEAR = rf"(\d\d?[-/]|{_MONTH}[-/ ]?)\d{{4}}"
FULL_DATE = f"{_CLEAR}|{DAY_AND_MONTH}|{NO_CENTURY}"
DATE = f"{FULL_DATE}|{_MONTH_AND_YEAR}"
ISO_DATE = (
    r"(1[89]|2\d)\d\d-(0\d|1[0-2])(-[0-3]\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:?\d\d)?)?)?"
)
