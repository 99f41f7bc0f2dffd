"""Rows of totals, which would count everything twice. A word nominates a row, and its numbers decide."""

import re
from collections.abc import Iterator
from enum import IntEnum

import numpy as np
import pyarrow.compute as pc

from epbench._errors import InputError
from epbench._types import Array
from epbench.files._buffers import edged
from epbench.files._column import Column
from epbench.files._reading import Notes, Reading
from epbench.files._words import flags, matching

_SUM = (
    r"(grand |sub-? ?|sous-)?tota(l[es]?|al|ux)|(zwischen|gesamt)?summ[ae]|sum|(ins)?gesamt"
    r"|итого|всего|[合总總小][计計]"
)
_MEAN = r"mean|average|avg|mittelwert|moyenne"
_NOMINEE = rf"(?i)(^|[^\pL])({_SUM}|{_MEAN}|all|overall|combined|both|alle|ensemble)($|[^\pL])"
_TRIED = 6  # rows under one label that decide for all of them
_MOST_FAILURES = 100  # labels that were no totals, after which a column is taken for free text
_NEARBY = 1_000  # a sum of more rows than this stands out from that many, which is quick to check
_SMALL_TABLE = 100_000  # rows of one that may be a cross-tabulation
_CLEARLY = 1.01  # times the largest number above: more than the last of a running count is
_ROUNDING = 0.005  # relative: what rounding its terms for display may have done to a sum of fractions
_STALE = 0.1  # relative: a total this near the sum was probably right before the rows were edited


class _Verdict(IntEnum):
    NO = 0
    CONSISTENT = 1  # equal to the sum of so few numbers that it may be chance
    YES = 2


def find_totals(columns: list[Column], lines: Array, reading: Reading, notes: Notes) -> Array:
    """Which rows are totals, subtotals or margins."""
    search = _Search(columns)
    if not search.numeric or len(lines) < 3:
        return search.found
    last, unproven = len(lines) - 1, []
    for column in search.labels:
        failures = 0
        for label, rows in _nominees(column):
            if label.lower() in reading.keep or search.found[rows].all():
                continue
            if search.are_totals(column, label, rows[~search.found[rows]]):
                search.found[rows] = True
            elif (failures := failures + 1) > _MOST_FAILURES:
                break
            elif rows.tolist() == [last] and re.fullmatch(rf"(?i)({_SUM})\s*:?", label):
                unproven.append(label)
    if not search.found[last] and not {c.cell(last).lower() for c in search.labels} & reading.keep:
        search.found[last] = search.last_is_total()
    if unproven and not search.found[last]:
        said = f"{lines[last]} is labelled {unproven[0]!r}"
        if search.last_nearly_sums():
            raise InputError(
                f"line {said}, but only nearly sums the rows above. Delete it if it is a total; if it is "
                f"data, say so with --keep {unproven[0]} (keep=)."
            )
        notes.add(f"Line {said} but does not sum the rows above, so it is kept as data.")
    if len(where := lines[search.found]):
        shown = ", ".join(map(str, where[:6])) + ", …" * (len(where) > 6)
        names = [text for column in search.labels if (text := column.cell(int(search.found.argmax())))]
        label = f" ({names[0][:40]!r})" if names else ""
        notes.add(f"Skipped the totals of other rows in line{'s' * (len(where) > 1)} {shown}{label}.")
    return search.found


def _nominees(column: Column) -> Iterator[tuple[str, Array]]:
    """Each label that may mark totals, with its rows, in order of appearance."""
    values, chosen = column.values, np.ones(len(column.values), bool)
    if column.codes is None:  # most likely IDs or times, which end in a digit and are slow to search
        chosen = edged(values, -1, lambda byte: (byte < ord("0")) | (byte > ord("9")))
    chosen[chosen] = matching(values.filter(chosen), _NOMINEE)
    if chosen.any():
        mask = column.spread(chosen)
        rows, cells = np.flatnonzero(mask), column.cells(mask)
        for label in cells.unique():
            yield label.as_py(), rows[flags(pc.equal(cells, label))]


class _Search:
    def __init__(self, columns: list[Column]) -> None:
        self.numeric = [column for column in columns if column.marks]
        self.labels = [column for column in columns if not column.marks]
        self.found = np.zeros(len(columns[0]), bool)

    def numbers(self, rows: Array) -> Array:
        """Shape (rows, columns). Where 1,260 could be either, it is the larger, as a total would be."""
        readings = ([c.spread(one, rows) for one in c.numbers.by_mark.values()] for c in self.numeric)
        table = np.column_stack([np.where(abs(r[0]) >= abs(r[-1]), r[0], r[-1]) for r in readings])
        return np.where(np.abs(table) < 1e100, table, np.nan)

    def are_totals(self, column: Column, label: str, rows: Array) -> bool:
        averaged = bool(re.fullmatch(rf"(?i)({_MEAN})\s*:?", label))
        verdicts = []
        for row in rows[:_TRIED]:
            own = self.numbers(np.array([row]))[0]
            blocks = self._blocks(column, row, rows)
            verdicts.append(
                max((_judge(own, self.numbers(b), averaged) for b in blocks), default=_Verdict.NO)
            )
        proven = _Verdict.YES in verdicts or bool(self.found.any())
        return proven and 3 * verdicts.count(_Verdict.NO) < len(verdicts)

    def _blocks(self, column: Column, row: int, peers: Array) -> Iterator[Array]:
        """What a row may sum: all above or below, those up to the next total, or those labelled alike."""
        size = len(self.found)
        if size > _SMALL_TABLE and not self._stands_out(row):
            return
        is_data = ~self.found
        is_data[peers] = False
        data, totals = np.flatnonzero(is_data), np.flatnonzero(~is_data)
        above, below = data[data < row], data[data > row]
        blocks = [above, above[above > totals[totals < row].max(initial=-1)]]
        if row == 0 or peers[0] == 0:
            blocks += [below, below[below < totals[totals > row].min(initial=size)]]
        others = [c.codes for c in self.labels if c is not column and c.codes is not None and c.cell(row)]
        if others:
            blocks.append(data[np.all([codes[data] == codes[row] for codes in others], axis=0)])
        yield from (block for block in blocks if len(block))

    def _stands_out(self, row: int) -> bool:
        nearby = np.arange(max(0, row - _NEARBY), min(len(self.found), row + _NEARBY))
        sizes = np.nan_to_num(np.abs(self.numbers(nearby)))
        return bool((sizes[row - nearby[0]] > 1.5 * np.quantile(sizes, 0.9, axis=0)).any())

    def _last_and_rest(self) -> tuple[Array, Array]:
        table = self.numbers(np.flatnonzero(~self.found))
        return table[-1], table[:-1]

    def last_is_total(self) -> bool:
        """With no word to go by, two columns must each be the sum of several numbers."""
        rows = np.arange(max(0, len(self.found) - _NEARBY), len(self.found))
        nearby = np.nan_to_num(np.abs(self.numbers(rows[~self.found[rows]])))
        if len(nearby) < 4 or (nearby[-1] > _CLEARLY * nearby[:-1].max(axis=0)).sum() < 2:
            return False
        own, rest = self._last_and_rest()
        telling = _equal(own, np.nansum(rest, axis=0)) & ((np.nan_to_num(rest) != 0).sum(axis=0) > 2)
        return bool((telling & (np.abs(own) >= 5)).sum() > 1) and _judge(own, rest, False) is _Verdict.YES

    def last_nearly_sums(self) -> bool:
        own, rest = self._last_and_rest()
        sums, largest = np.nansum(rest, axis=0), np.nan_to_num(rest).max(axis=0, initial=0)
        return len(rest) > 2 and bool(((np.abs(own - sums) <= _STALE * sums) & (own > largest)).any())


def _equal(own: Array, expected: Array) -> Array:
    exact = (own % 1 == 0) & (expected % 1 == 0)
    return np.abs(own - expected) <= np.where(exact, 0, _ROUNDING * np.abs(expected))


def _judge(own: Array, block: Array, averaged: bool) -> _Verdict:
    """A total may also hold rates or means, which lie within the range of its rows, and a count of them."""
    given = ~np.isnan(own) & ~np.isnan(block).all(axis=0)
    own, block = own[given], block[:, given]
    if not given.any():
        return _Verdict.NO
    if averaged:
        means = np.nanmean(block, axis=0)
        alike = np.abs(own - means) <= 0.05 * np.nanstd(block, axis=0)
        return _Verdict.YES if len(block) > 2 and alike.all() and (own % 1 != 0).any() else _Verdict.NO
    summed = _equal(own, np.nansum(block, axis=0))
    within = (own >= np.nanmin(block, axis=0)) & (own <= np.nanmax(block, axis=0))
    counted = (own == len(block)) & (len(block) > 2) & ~within
    telling = (summed & ((np.nan_to_num(block) != 0).sum(axis=0) > 1)).sum() + (counted & ~summed).sum()
    contrary = (~(summed | within | counted)).sum()
    if telling > contrary and (telling > 1 or len(block) > 2 or summed.all()):
        return _Verdict.YES
    return _Verdict.CONSISTENT if summed.all() and own.any() else _Verdict.NO
