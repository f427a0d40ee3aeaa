"""The user's own words for columns and levels. The findings are copied, with those in place."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

from cre_bayes._utils.exceptions import require_choice
from cre_bayes.data.columns.roles import of_form
from cre_bayes.data.study import Description
from cre_bayes.data.variables import Variable, label
from cre_bayes.diagnostics.baseline import Characteristic
from cre_bayes.diagnostics.overlap import Overlap
from cre_bayes.inference.prespecified import Prespecified
from cre_bayes.report.view import ROWS, View, Viewed, singular
from cre_bayes.results.findings import Findings
from cre_bayes.sites.hierarchy import Sites


@dataclass(frozen=True)
class Labels:
    words: dict[Any, str]  # by a name or a level as text, or by a pair of both

    @classmethod
    def of(cls, given: Mapping) -> "Labels":
        if not isinstance(given, Mapping):
            raise TypeError(f"labels must map names and levels to words; got {given!r}.")
        words: dict[Any, str] = {}
        for key, value in given.items():
            if isinstance(value, Mapping):
                words |= {(label(key), label(level)): str(each) for level, each in value.items()}
            else:
                words[tuple(map(label, key)) if isinstance(key, tuple) else label(key)] = str(value)
        return cls(words)

    def column(self, name: Hashable) -> Any:
        return self.words.get(label(name), name)

    def level(self, name: Hashable, text: str) -> str:
        return self.words.get((label(name), text), self.words.get(text, text))

    def levels(self, name: Hashable, texts: Sequence[str]) -> tuple[str, ...]:
        words = tuple(self.level(name, text) for text in texts)
        _require_distinct(texts, words, f"levels of {name!r}")
        return words

    def applied(self, value: Any) -> Any:
        """Copy any part of the findings, with new words in each of its variables."""
        if isinstance(value, Variable):
            levels = self.levels(value.name, value.levels)
            return Variable(self.column(value.name), value.kind, levels)
        if isinstance(value, Characteristic) and value.frequencies:
            words = self.levels(value.variable.name, list(value.frequencies))
            frequencies = dict(zip(words, value.frequencies.values(), strict=True))
            value = replace(value, frequencies=frequencies)
        if is_dataclass(value) and not isinstance(value, type):
            parts = {each.name: self.applied(getattr(value, each.name)) for each in fields(value)}
            return replace(value, **parts)
        if type(value) in (list, tuple):
            return type(value)(map(self.applied, value))
        return value


def _require_distinct(given: Sequence, words: Sequence, what: str) -> None:
    """Refuse one word for two things, whose rows in a table could not be told apart."""
    first: dict[str, Any] = {}
    for own, word in zip(given, map(str, words), strict=True):
        if first.setdefault(word, own) != own:
            raise ValueError(
                f"The labels give two {what} the same word: {first[word]!r} and {own!r} would both "
                f"be {word!r}. Give each its own; or to merge levels, recode them and fit again."
            )


def presented(
    found: Findings,
    labels: Mapping | None,
    maximize: bool | None = None,
    shrunk: bool = True,
    rules: bool = True,
) -> Findings:
    """Return the findings as a figure or a report is to show them."""
    require_choice("shrunk", shrunk, (True, False))
    require_choice("rules", rules, (True, False))
    if maximize is not None:
        require_choice("maximize", maximize, (True, False))
        roles = replace(found.about.roles, maximize=maximize)
        found = replace(found, about=replace(found.about, roles=roles))
    words = Labels.of({} if labels is None else labels)
    if labels is not None:
        found = _labelled(found, words)
    # Without shrunk estimates the words cannot be made again.
    if (labels is not None or not (shrunk and rules)) and found.averaging.has_shrunk_estimates:
        found = replace(found, account=None)
    rows = words.words.get("rows", "rows")
    view = View(shrunk, rules, rows, words.words.get("row", singular(rows)), _names(found.about))
    return Viewed(**{each.name: getattr(found, each.name) for each in fields(Findings)}, view=view)


def _names(about: Description) -> tuple[str, ...]:
    """List the user's names that speak of rows in a sense of their own, the longest first."""
    names = [*about.roles.special.values(), about.treated, about.untreated]
    names += [each for v in about.variables for each in (v.name, *v.levels)]
    own = {name for name in map(str, names) if re.search(ROWS, name)} - {"rows", "row"}
    return tuple(sorted(own, key=len, reverse=True))


def _labelled(found: Findings, labels: Labels) -> Findings:
    names = [variable.name for variable in found.about.variables]
    _require_distinct(names, list(map(labels.column, names)), "columns")
    new = labels.applied(found)
    texts = dict(zip(map(str, found.discovered.rules), map(str, new.discovered.rules), strict=True))
    candidates = [
        replace(each, text=texts.get(each.text, each.text)) for each in new.discovered.candidates
    ]
    pairs = zip(found.inference.prespecified, found.group_rules[len(found.rules()) :], strict=True)
    named = [_named(replace(each, rule=rule), labels) for each, rule in pairs]
    for variable in {each.variable for each in found.inference.prespecified} - {None}:
        own = (each for each in found.inference.prespecified if each.variable == variable)
        labels.levels(variable, [str(each.level) for each in own])  # those of a number too
    earlier = new.earlier
    if earlier is not None:
        renamed = dict(zip(found.group_labels[len(found.rules()) :], named, strict=True))
        first = [renamed[text].text if text in renamed else text for text in earlier.labels]
        earlier = replace(earlier, labels=first)
    return replace(
        new,
        about=_described(new.about, found.about, labels),
        discovered=replace(new.discovered, candidates=candidates),
        inference=replace(new.inference, prespecified=named),
        earlier=earlier,
        averaging=replace(new.averaging, sites=_of_sites(found, labels)),
        overlap=found.overlap and _of_overlap(found.overlap, found.about, labels),
    )


def _of_overlap(overlap: Overlap, about: Description, labels: Labels) -> Overlap:
    words = {}
    for old in about.variables:
        new = labels.applied(old)
        words[str(old.name)] = str(new.name)
        words[f"{old.name} is missing"] = f"{new.name} is missing"
        pairs = zip(old.levels, new.levels, strict=True)
        words |= {f"{old.name} = {level}": f"{new.name} = {word}" for level, word in pairs}
    return replace(overlap, features=[words.get(name, name) for name in overlap.features])


def _of_sites(found: Findings, labels: Labels) -> Sites | None:
    if found.averaging.sites is None or (each := found.averaging.sites.each) is None:
        return found.averaging.sites
    words = list(labels.levels(found.about.roles.cluster, each.labels))
    return replace(found.averaging.sites, each=replace(each, labels=words))


def _named(subgroup: Prespecified, labels: Labels) -> Prespecified:
    rule = labels.applied(subgroup.rule)
    level = None if subgroup.level is None else labels.level(subgroup.variable, subgroup.level)
    text = subgroup.text if rule == subgroup.rule else str(rule)
    return replace(subgroup, text=text, rule=rule, level=level)


def _described(about: Description, old: Description, labels: Labels) -> Description:
    roles = old.roles
    names: dict[str, Any] = {
        role: labels.column(getattr(roles, role)) for role in of_form("column")
    }
    lists: dict[str, Any] = {
        role: list(map(labels.column, getattr(roles, role))) for role in of_form("columns")
    }
    if roles.subgroups is not None:  # the sites may be among them
        lists["subgroups"] = [str(labels.column(text)) for text in roles.subgroups]
    if roles.event_value is not None:
        marked = roles.outcome if roles.event is None else roles.event
        names["event_value"] = labels.level(marked, label(roles.event_value))
    return replace(
        about,
        roles=replace(roles, **names | lists),
        treated=labels.level(roles.treatment, old.treated),
        untreated=labels.level(roles.treatment, old.untreated),
        arms=labels.levels(roles.treatment, old.arms),
        cluster_names=tuple(map(labels.column, old.cluster_names)),
    )
