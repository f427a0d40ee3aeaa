import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cre_bayes as cb
from cre_bayes.designs.panel.periods import in_order

PLAIN = [
    *(
        text.split("|")
        for text in [
            "Q3 2019|Q4 2019|Q1 2020",
            "4Q19|1Q20|2Q20",
            "2019Q4|2020Q1",
            "H2 2019|H1 2020",
            "Nov-19|Dec-19|Jan-20|Feb-20",
            "December 2019|January 2020|April 2020",
            "2019 DEC|2020 JAN|2020 APR",
            "Fall 2019|Spring 2020|Fall 2020",
            "Nov|Dec|Jan",
            "12/2019|01/2020|07/2020",
            "07.2019|01.2020|07.2020",
            "112019|012020",
            "2019M9|2019M10|2020M1",
            "2019-12|2020-01",
            "98/99|99/00|00/01",
            "2019/20|2020/21",
            "11/19|12/19|01/20",
            "FY98|FY99|FY00|FY01",
            "98|99|00|01",
            "15/11/2019|01/02/2020|13/02/2020",
            "3 Dec 2019|1 Feb 2020",
            "wave-2|wave-3|wave-10",
            "wave 9|wave 10",
            "t-2|t-1|t0|t+1",
            "1st visit|2nd visit|10th visit",
            "Day -7|Day 0|Day 14",
            "Week-2|Week-12",
            "Screening|Baseline|Week 2|Month 3|Year 1",
            "Baseline|Month 3",
            "1 month|2 months|1 year",
            "baseline|midline|endline",
            "baseline|follow-up",
            "baseline|follow-up 1|follow-up 2",
            "pretest|posttest|follow-up",
        ]
    ),
    [7.2019, 1.202, 7.202],
    [112019, 12020],
    [15112019, 1022020],
    [20191115, 20200201],
    [98, 99, 0, 1],
    [0, 30, 60, 90],
    [0, 4, 12, 96],
    [0.5, 1.25, 2],
    [False, True],
]
UNCLEAR = [
    ["spring", "harvest"],
    ["baseline", "follow-up", "endline"],
    ["01/02/2020", "02/01/2020"],
    ["Winter 2019", "Spring 2019"],
    ["Jan-05", "Jan-19", "Feb-02"],
    ["t-1", "t-2"],
    ["Baseline", "Day -7", "Day 7"],
    ["Jan", "Jun"],
    [90, 95, 0, 5],
]


@pytest.mark.parametrize("periods", PLAIN, ids=str)
def test_a_plain_order_is_read(periods):
    for rows in (np.arange(len(periods)), np.arange(len(periods))[::-1]):
        position, found = in_order(pd.Series(periods).take(rows))
        assert found == periods and position.tolist() == rows.tolist()


@pytest.mark.parametrize("periods", UNCLEAR, ids=str)
def test_an_unclear_order_is_asked_about_and_the_remedy_works(periods):
    with pytest.raises(cb.DataError, match="order of the periods in 't' is unclear"):
        in_order(pd.Series(periods, name="t"))
    assert in_order(pd.Series(pd.Categorical(periods, periods, ordered=True)))[1] == periods


@given(
    first=st.integers(0, 700),
    step=st.sampled_from([1, 3, 6, 12]),
    spelling=st.sampled_from(
        ["%b %Y", "%B-%Y", "%m/%Y", "%Y%m", "%m%Y", "%m.%Y", "%b-%y", "%Y-%m"]
    ),
)
def test_months_are_in_the_order_of_the_calendar(first, step, spelling):
    months = pd.period_range("1965-01", periods=800, freq="M")[first::step][:5]
    labels = months.strftime(spelling).tolist()
    assert in_order(pd.Series(labels[::-1]))[1] == labels
