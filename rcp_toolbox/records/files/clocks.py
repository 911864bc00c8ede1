"""Tell which columns hold times, and which of them times each signal."""

import re
from itertools import pairwise

import numpy as np

from rcp_lib.checks import Array
from rcp_lib.messages import Note
from rcp_toolbox.records.files.dates import is_stamp
from rcp_toolbox.records.files.notes import Kind
from rcp_toolbox.records.files.table import GLANCE, Table, cell_at, share_of
from rcp_toolbox.records.files.times import time_columns
from rcp_toolbox.records.files.words import CLOCK_WORD, POSITION, TIME, TIME_SCALE, stated_unit
from rcp_toolbox.records.record import MIN_SAMPLES

STEADY = 0.9  # the share of a clock's steps that go its way: a few rows may be swapped or lost
RATE_RATIO = 2  # the intervals of one test's clocks differ by less than this factor

_WORD = re.compile(r"[^\W\d_]+|\d+")
_BRACKETED_UNIT = re.compile(r"\([^\d:)]*\)|\[\D*\]")  # but not an index such as (2) or (:,1)
_LEADING_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


def holds_stamps(table: Table, index: int) -> bool:
    """Return whether most of a column's first cells are dates or clock times."""
    return share_of(is_stamp, table.head(index)[:GLANCE]) > 0.5


def likely_time(table: Table, tagged: bool = False) -> int | None:
    """Return the column that most looks like the time, by its stamps, name or even steps."""
    if table.time_index is not None:
        return table.time_index
    indices = range(len(table.headings))
    for index in indices:
        if holds_stamps(table, index) and _moves(table, index):
            return index
    for index, name in enumerate(table.headings):
        if tagged and TIME.search(name):  # it may start again with each tag
            return index
        named_for_time = TIME.search(name) or stated_unit([name])
        if named_for_time and _advances(table, index):
            return index
    for index in indices:
        if _usual_step(table, index, repeats=tagged or bool(table.tags)):
            return index
    return None


def clock_columns(table: Table, time: int, signals: list[int]) -> tuple[list[int], list[int]]:
    """Return `time` with the other signals' time columns, and the columns that only may be such."""
    own = time_columns(table, time)
    stamped = holds_stamps(table, time)
    word, _ = _time_word_and_stem(table, own[-1])
    names = [_words(name) for name in table.paths or table.headings]
    interval = _usual_step(table, time)
    sure = [time]
    doubtful: list[int] = []
    for index in range(len(names)):
        if index in own or index in signals:
            continue
        if holds_stamps(table, index) != stamped:
            continue
        alike = _named_alike(table, own[-1], index, names)
        if stamped:
            if index == time_columns(table, index)[-1] and _moves(table, index):
                (sure if alike else doubtful).append(index)
        elif word and alike and _advances(table, index):
            # A position rises too, but unevenly.
            sparse = len(table.head(index)) != len(table.head(time))
            may_be_position = POSITION.fullmatch(word) and not sparse
            if may_be_position and not _usual_step(table, index):
                doubtful.append(index)
            else:
                sure.append(index)
        elif _may_be_clock(table, index, interval):
            doubtful.append(index)
    return sorted(sure), doubtful


def _named_alike(table: Table, clock: int, other: int, names: list[set[str]]) -> bool:
    """Return whether two columns are named like the clocks of two signals.

    `names` holds the words of every column's name.
    """
    word, stem = _time_word_and_stem(table, clock)
    other_word, other_stem = _time_word_and_stem(table, other)
    if word != other_word:
        return False
    if not table.paths and _time_scales(table, clock) != _time_scales(table, other):
        return False
    if bool(stem) == bool(other_stem):
        return True
    # "Elapsed time" beside a bare "Time" is rather a second clock for the same rows,
    # unless a signal is called "Elapsed".
    only_stem = stem or other_stem
    namesakes = [words for words in names if only_stem <= words]
    return len(namesakes) > 1


def _time_scales(table: Table, index: int) -> set[str]:
    return set(TIME_SCALE.findall(table.headings[index].lower()))


def _may_be_clock(table: Table, index: int, interval: float) -> bool:
    """Return whether a column advances, and is named for time, ends early or has this interval."""
    count = len(table.head(index))
    rest = table.sample[count:]
    run_out = count and rest and not any(cell_at(row, index) for row in rest)
    if run_out or TIME.search(table.headings[index]):
        return count == 1 or _advances(table, index)
    if not interval:
        return False
    ratio = _usual_step(table, index) / interval
    return 1 / RATE_RATIO < ratio < RATE_RATIO


def unused_clocks(table: Table, signals: list[int]) -> list[Note]:
    """Return a note if signals that are paired row by row have clocks that differ."""
    time = None if table.tags else likely_time(table)
    if time is None or time in signals:
        return []
    sure = clock_columns(table, time, signals)[0]
    clocks = sorted(set(_assign(table, signals, sure, time)))
    if all(table.head(clock) == table.head(clocks[0]) for clock in clocks):
        return []
    return [Note(Kind.UNUSED_CLOCKS, clocks=[table.names[clock] for clock in clocks])]


def own_clocks(table: Table, time: int, signals: list[int]) -> list[int]:
    """Return the time column of each signal, which is `time` unless it has one of its own."""
    if table.tags:
        return [time] * len(signals)
    sure, doubtful = clock_columns(table, time, signals)
    clocks = _assign(table, signals, sure, time)
    possible = _assign(table, signals, sorted(sure + doubtful), time, guess=True)
    if len(set(possible)) == 1:
        return clocks

    def lengths(columns: list[int]) -> list[int]:
        return [len(table.head(index)) for index in columns]

    # The doubtful clocks are right if they, unlike the sure ones, end where their signals do.
    if lengths(possible) == lengths(signals) and lengths(clocks) != lengths(signals):
        return possible
    names = table.names
    for signal, clock, other in zip(signals, clocks, possible, strict=True):
        if table.head(clock) != table.head(other):
            facts = {"name": names[signal], "clock": names[clock], "other": names[other]}
            suggested = [names[index] for index in possible]
            table.notes.append(Note(Kind.POSSIBLE_CLOCK, **facts, clocks=suggested))
            break
    return clocks


def _assign(
    table: Table, signals: list[int], clocks: list[int], default: int, guess: bool = False
) -> list[int]:
    """Return for each signal the clock whose name it shares, or else that heads its group.

    Where the evidence is thin, it is the `default` unless a `guess` is wanted.
    """
    if len(clocks) == 1:
        return clocks * len(signals)
    stems = {clock: _time_word_and_stem(table, clock)[1] for clock in clocks}
    spans = {clock: time_columns(table, clock) for clock in clocks}
    filled = {index: len(table.head(index)) for index in clocks + signals}
    names = table.paths or table.headings
    words = {signal: _words(names[signal]) for signal in signals}
    # Clocks head groups if there is room for a signal between each and the next.
    grouped = all(spans[left][-1] + 1 < spans[right][0] for left, right in pairwise(clocks))
    default_has_signal = any(stems[default] <= words[signal] for signal in signals)
    # As in "PC time, PLC time, PLC output, level": the chosen clock is no signal's, so everyone's.
    if not (guess or grouped or table.paths or default_has_signal):
        return [default] * len(signals)

    def can_time(clock: int, signal: int) -> bool:
        if table.lengths:
            return table.lengths[clock] == table.lengths[signal]
        return filled[clock] >= STEADY * filled[signal]  # not so the times of a few alarms

    def clock_of(signal: int) -> int:
        able = [clock for clock in clocks if can_time(clock, signal)]
        if not able:
            return default
        if len(able) == 1:
            return able[0]
        namesake = _namesake(words[signal], {clock: stems[clock] for clock in able})
        if namesake is not None:
            return namesake
        if not grouped:
            return default
        if table.paths and not guess:  # the order of variables means little
            return default
        clock_comes_first = spans[able[0]][0] == 0
        clock_comes_last = spans[able[-1]][-1] == len(table.headings) - 1
        if clock_comes_last and not clock_comes_first:  # each follows its values
            return min(clock for clock in able if clock >= signal)
        return max((clock for clock in able if clock < signal), default=default)

    return [clock_of(signal) for signal in signals]


def _namesake(words: set[str], stems: dict[int, set[str]]) -> int | None:
    """Return the clock with the longest stem among a signal's words, unless there is a tie."""
    sizes = {clock: len(stem) for clock, stem in stems.items() if stem and stem <= words}
    longest = max(sizes.values(), default=0)
    best = [clock for clock, size in sizes.items() if size == longest]
    return best[0] if len(best) == 1 else None


def _words(name: str) -> set[str]:
    without_unit = _BRACKETED_UNIT.sub("", name)
    return set(_WORD.findall(without_unit.casefold()))


def _time_word_and_stem(table: Table, index: int) -> tuple[str, set[str]]:
    """Return the word in a heading that names a time, and the words that say whose it is."""
    name = re.sub(r"\.\d+$", "", (table.paths or table.headings)[index])  # pandas' mark of a repeat
    match = TIME.search(name) or CLOCK_WORD.search(name)
    if not match:
        # In any language, it is what the heading has beyond that of the signal beside it.
        words = _words(name)
        beside = _words(cell_at(table.headings, index + 1))
        stem = words & beside
        if not stem:
            return "", words
        return " ".join(sorted(words - stem)), stem
    rest = _words(f"{name[: match.start()]} {name[match.end() :]}")
    word = "time" if TIME.search(name) else match[0]
    return word, rest - {stated_unit([name])}


def _steps(table: Table, index: int) -> Array:
    cells = (cell.replace(",", ".") for cell in table.head(index))
    numbers = (_LEADING_NUMBER.match(cell) for cell in cells)
    values = np.array([float(match[0]) for match in numbers if match])
    return np.diff(values[np.isfinite(values)])


def _moves(table: Table, index: int) -> bool:
    """Return whether stamps can be a clock. A fixed date in every row is none."""
    stamps = table.head(time_columns(table, index)[-1])
    sparse = len(stamps) < len(table.sample) / 2
    return len(set(stamps)) > 1 or sparse


def _advances(table: Table, index: int) -> bool:
    """Return whether nearly all the moves of a column go one way, up or down."""
    signs = np.sign(_steps(table, index))
    moves = np.count_nonzero(signs)
    lead = abs(signs.sum())  # of the moves one way over those the other way
    return bool(moves > 0 and lead >= (2 * STEADY - 1) * moves)


def _usual_step(table: Table, index: int, repeats: bool = False) -> float:
    """Return the median step of a column that advances evenly, and else 0."""
    steps = _steps(table, index)
    steps = steps[steps != 0] if repeats else steps
    if len(steps) < MIN_SAMPLES - 1:
        return 0.0
    usual = float(np.median(steps))
    even = np.abs(steps - usual) < abs(usual) / 2
    return usual if even.mean() >= STEADY else 0.0
