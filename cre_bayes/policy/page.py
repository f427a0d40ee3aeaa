"""A policy's HTML report."""

from functools import partial

from cre_bayes.policy import plots, words
from cre_bayes.policy.findings import PolicyFindings
from cre_bayes.report.html import page, part_of, png_of, section_of
from cre_bayes.report.printed import Printed


def policy_report(found: PolicyFindings) -> str:
    gains = png_of(partial(plots.gains, found), (8, plots.gains_height(found)))
    lead = f"They are measured {found.validation}."
    sections = [section_of("Gains", lead, [], [("gains", gains)])]
    for i, arm in enumerate(found.arms, 1):
        curves, areas, quintiles = words.targeting(arm, 0.95)
        draw = partial(plots.targeting, curves, quintiles)
        images = [(k, png_of(partial(draw, k, words.unit(found)), (8, 3.4))) for k in plots.KINDS]
        name = f": {found.levels[i]}" if len(found.arms) > 1 else ""
        lead = "The gap between the learner's ranking and the rules' is what readability costs."
        sections.append(section_of(f"Targeting{name}", lead, [Printed.of(areas)], images))
    sections.append(section_of("Methods", words.account(found).methods, [], []))
    return page(words.title(found), [part_of(found, words.account(found), sections)])
