"""Give each tag a column, where a table lists one tag a row."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rcp_lib.messages import Note
from rcp_toolbox.records.files.cells import is_number
from rcp_toolbox.records.files.clocks import holds_stamps, likely_time
from rcp_toolbox.records.files.limits import check_size
from rcp_toolbox.records.files.table import Column, Loaded, Table
from rcp_toolbox.records.files.words import TIME

MOST_FIELDS = 20  # an export of this kind has a time, a tag, a value and a few remarks
_TAG = re.compile(
    r"(?i)tag|name|entity|signal|channel|variable|sensor|point|field|topic|item|metric|device"
    r"|param|measurement|series|key|node|source|location|host"
)
_NUMBERED_TAG = re.compile(r"(?i)tag|name$|[ _]id$|channel$")
_VALUE = re.compile(
    r"(?i)(?:.*[ _]|tag|var|num|float)?(?:val(?:ue|eur|or)?|state|wert|reading|avg|mean)\b.*"
)
_QUALITY, _BAD = re.compile(r"(?i)quality|status"), re.compile(r"(?i) *bad")
# OPC's codes below 64 are bad. Elsewhere 0 may mean good, so its own code for good must occur.
_GOOD_IN_OPC, _BAD_IN_OPC = re.compile(r"192(\.0)?$"), re.compile(r"([1-5]?\d|6[0-3])(\.0)?$")
_REMARK = re.compile(r"(?i)quality|status|valid|unit|comment|note|flag|^(?:row|index|id|no\.?)$")


def with_tags(table: Table) -> Table:
    """Return the table with a further column for each tag, if it has tags and one value a row."""
    width = len(table.headings)
    if table.tags or width > MOST_FIELDS:
        return table
    roles = _value_and_tag_columns(table)
    if not roles:
        return table
    value, candidates = roles
    columns = table.columns(list(range(width)))
    values = columns[value]
    for index, name in enumerate(table.headings):
        if _QUALITY.search(name):
            values = _without_bad(values, columns[index].texts())
    places: dict[str, list[int]] = defaultdict(list)
    for row, tag in enumerate(_tags([columns[index] for index in candidates])):
        places[tag].append(row)
    places.pop("", None)
    # Tags recur, unlike remarks, and a single one sets nothing apart.
    tags = list(places) if 1 < len(places) <= len(values.rows) / 2 else []
    check_size(width + len(tags), "columns")

    def load(indices: list[int], notes: list[Note]) -> Loaded:
        found = (
            columns[i] if i < width else values.take(np.array(places[tags[i - width]]))
            for i in indices
        )
        return [(column.cells, column.rows) for column in found]

    return replace(
        table,
        headings=table.headings + [f"tag {tag}" if tag in table.headings else tag for tag in tags],
        load=load,
        subheadings=[row + [""] * len(tags) for row in table.subheadings],
        sample=[row[:width] for row in table.sample],
        tags=range(width, width + len(tags)),
    )


def _without_bad(values: Column, marks: list[str]) -> Column:
    """Put its mark in place of each bad sample, whose value is a placeholder such as 0."""
    is_opc = any(_GOOD_IN_OPC.match(mark) for mark in set(marks))
    bad = _BAD_IN_OPC if is_opc else _BAD
    pairs = zip(values.texts(), marks, strict=True)
    return replace(values, cells=[f"quality {mark}" if bad.match(mark) else v for v, mark in pairs])


def _value_and_tag_columns(table: Table) -> tuple[int, list[int]] | None:
    """Return the one column of values, and the columns that may hold tags."""
    names = {
        index: name
        for index, name in enumerate(table.headings)
        if table.head(index) and not holds_stamps(table, index) and not _REMARK.search(name)
    }
    values = [index for index, name in names.items() if _VALUE.fullmatch(name)]
    numeric = [index for index in names if any(is_number(cell) for cell in table.head(index))]
    others = [index for index in names if index not in values[:1]]
    texts = [index for index in others if index not in numeric]
    named = [index for index in texts if _TAG.search(names[index])]
    if not texts and len(values) == 1:  # tags may look like numbers, in a column that says so
        texts = named = [index for index in others if _NUMBERED_TAG.search(names[index])]
    if texts and not (named and len(values) == 1):  # without such headings, only one may vary
        time = likely_time(table, tagged=True)
        values = [index for index in numeric if index != time and not TIME.search(names[index])]
        if any(_alternates(table.head(index)) for index in texts):
            values = [index for index in values if len(set(table.head(index))) > 1]
    if len(values) != 1 or not texts:
        return None
    return values[0], named or texts


def _alternates(cells: list[str]) -> bool:
    changes = [cell for before, cell in pairwise(cells) if cell != before]
    return len(changes) > len(cells) / 2


def _tags(columns: list[Column]) -> list[str]:
    """Return each row's tag, joined from several columns where one does not suffice."""
    texts = [[cell.strip() for cell in column.texts()] for column in columns]
    counts = [len(set(each)) for each in texts]
    tags = texts[int(np.argmax(counts))]
    for other in texts:
        if len(set(zip(tags, other, strict=True))) > len(set(tags)):
            tags = [f"{a}.{b}" if a and b else a for a, b in zip(tags, other, strict=True)]
    return tags
