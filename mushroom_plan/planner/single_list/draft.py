"""List scheduling: order a plan's exposures so that a telescope that never waits takes them all within the rules.

In go the entries in the plan's order; out comes a `Draft`. The clock runs from the start of the window. At each step
the first entry that is due and safely up is appended. If none is, but the telescope could point at one, it would take
that too early. It is then kept busy with *padding*: one more visit of a finished field, or a new field.

The real list may run early or late, so an entry counts as up only if it is up throughout that uncertainty.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ...plans.gates import FADE_AFTER_S
from ...util.arrays import Bools, Floats, Ints
from .sky import Entry, ListSky

_EARLY_S = 30.0  # the telescope's idea of dusk, and of a field's rising, may be this far ahead of ours
_TIE_S = 2.0  # fields that rise within this of each other are both up when the telescope next looks
_MOST_LEAD_S = 240.0  # ZTF may pick a rising field this long before it is within the true hour-angle limit
_SLEW_ERROR_S = 10.0  # the most by which the slews between two visits differ from those of the final timing
_DAWN_SPARE_S = 15.0  # the dark time errs by a few seconds on the long side
_PATIENCE = 1.5  # in revisit times: how long an entry may be waited for with padding
_MOST_PADDING = 2.0  # in revisit times for each listed filter: the longest that padding may go on without a break
_LONGEST_HOLD_S = 3 * 3600.0  # in place of both, for a policy that keeps the planned times
_AHEAD_S = 600.0  # under that policy an entry is due this long before its time, so that padding does not make it late
_SAME_VALUE = 1e-8  # fields that hold no probability are ranked by their slews, at this much for each second


@dataclass(frozen=True)
class Policy:
    """How to draft.

    Attributes
    ----------
    keeps_filter
        Prefer entries in the filter that is in place to those that come first in the plan.
    passes_dawn
        The list may run until dawn and go on the next night. Otherwise a night's entries are safely done by dawn.
    keeps_times
        No entry is due until about its planned time. This costs padding, and keeps the plan's airmasses and gaps.
    pads_with_filter_changes
        Change the filter for each exposure of padding. Where exposures are short, too few fields may be up otherwise.
    """

    keeps_filter: bool
    passes_dawn: bool
    keeps_times: bool = False
    pads_with_filter_changes: bool = False


@dataclass
class Draft:
    """A list, and what had to be left out of it.

    Attributes
    ----------
    entries, start_s, opens_run
        The exposures in order, when each starts, and whether the telescope is idle before it.
    too_early
        Fields that the telescope would take long before they are due or clear of the Moon.
    too_late
        Fields that set before their visits are done, with the length of the list at that moment.
    """

    entries: list[Entry] = field(default_factory=list)
    start_s: list[float] = field(default_factory=list)
    opens_run: list[bool] = field(default_factory=list)
    too_early: set[int] = field(default_factory=set)
    too_late: dict[int, int] = field(default_factory=dict)


def draft_list(sky: ListSky, entries: list[Entry], policy: Policy, banned: set[int]) -> Draft:
    """`banned` fields are never used as padding."""
    return _Drafter(sky, entries, policy, banned).run()


class _Drafter:
    def __init__(self, sky: ListSky, entries: list[Entry], policy: Policy, banned: set[int]) -> None:
        self.sky = sky
        self.policy = policy
        self.margins = sky.telescope.margins
        self.draft = Draft()
        self.pending = list(entries)
        self.now_s = sky.rules.start_s
        self.due_s = sky.ready_s.copy()  # [field]: the earliest start of its next visit, before margins
        self.overhead_at_visit_s = np.zeros(len(sky.fields))  # [field]: `overhead_s` as it was at its last visit
        self.overhead_s = 0.0  # of the list so far
        self.may_pad = ~np.isin(np.arange(len(sky.fields)), list(banned))  # and not up while the telescope was idle
        self.padding_s = 0.0  # since the last entry that was not padding
        self.idle_from_s: float | None = self.now_s  # None while a run is under way
        self.run_start_s = -np.inf
        self.run_lead_s = 0.0  # how much earlier than `run_start_s` the telescope may really begin
        self.overhead_at_run_s = 0.0
        self.passed_dawn = False
        self.patience_s = _PATIENCE * sky.rules.revisit_s
        self.most_padding_s = _MOST_PADDING * len(sky.allocation.filters) * sky.rules.revisit_s
        if policy.keeps_times:
            self.patience_s = self.most_padding_s = _LONGEST_HOLD_S
        low_s, high_s = sky.allocation.exposure_s
        self.padding_exposure_s = float(np.clip(round(sky.telescope.usual_exposure_s), low_s, high_s))

    def run(self) -> Draft:
        while self.pending:
            if self.idle_from_s is not None:
                self._open_run(self.idle_from_s)
            elif not self._might_be_picked().any():
                self.idle_from_s = self.earliest_s
            elif not self._take_first_due():
                self._resolve_wait()
        return self.draft

    # How far the real list may be from this draft

    @property
    def drift_s(self) -> float:
        return self.margins.overhead_share * (self.overhead_s - self.overhead_at_run_s)

    @property
    def earliest_s(self) -> float:
        return max(self.now_s - _EARLY_S - self.run_lead_s - self.drift_s, self.run_start_s)

    @property
    def late_by_s(self) -> float:
        return self.margins.late_start_s + self.drift_s

    @property
    def pending_fields(self) -> Ints:
        return np.array([entry.field for entry in self.pending])

    def _might_be_picked(self) -> Bools:
        """[pending entry]: could the telescope point at it about now?"""
        latest_s = min(self.now_s + self.late_by_s, self.sky.dawn_after(self.run_start_s))
        return self.sky.pickable[self.pending_fields].longest_within(self.earliest_s, latest_s)[:, 0] > 0

    def _starts_s(self, entries: list[Entry]) -> Floats:
        """[entry]: when each would start if it came next; infinite for one that is not due or not safely up."""
        fields = np.array([entry.field for entry in entries])
        filters = np.array([entry.filter for entry in entries])
        overhead_s = self.sky.overheads_s(self.draft.entries[-1], fields, filters, self.now_s)
        start_s = self.now_s + overhead_s
        end_s = start_s + np.array([entry.exposure_s for entry in entries])
        between_s = self.overhead_s + overhead_s - self.overhead_at_visit_s[fields]
        spare_s = self.margins.revisit_s + _SLEW_ERROR_S + self.margins.overhead_share * between_s
        is_due = start_s >= self.due_s[fields] + spare_s
        if self.policy.keeps_times:
            is_due &= start_s >= np.array([entry.planned_s for entry in entries]) - _AHEAD_S
        is_up = self.sky.pickable[fields].contains(self.earliest_s, self.now_s)
        is_up &= self.sky.usable[fields].contains(self.earliest_s + overhead_s, self._safe_end_s(end_s))
        return np.where(is_due & is_up, start_s, np.inf)

    def _safe_end_s(self, end_s: Floats) -> Floats:
        """Until when a field must stay up. A list that passes dawn is not harmed by being late for it."""
        latest_s = end_s + self.late_by_s
        dawn_s = self.sky.dawn_after(self.run_start_s)
        if self.policy.passes_dawn and dawn_s < self.sky.nights[-1][1]:
            return np.minimum(latest_s, np.maximum(end_s, dawn_s - _DAWN_SPARE_S))
        return latest_s

    # The steps

    def _open_run(self, idle_from_s: float) -> None:
        """Wait until a pending field is up, and start with it."""
        fields = self.pending_fields
        rises_s = self.sky.pickable[fields].first_from(self.now_s)
        if np.isinf(rises_s).any():
            self._leave_out(set(fields[np.isinf(rises_s)].tolist()))
            return
        picked_s = float(rises_s.min())
        is_first = rises_s <= picked_s + _TIE_S
        start_s = np.maximum(self.sky.usable[fields].first_from(picked_s), picked_s + _TIE_S)
        self.run_start_s = picked_s
        self.overhead_at_run_s = self.overhead_s
        end_s = start_s + np.array([entry.exposure_s for entry in self.pending])
        may_start = is_first & (start_s <= picked_s + _MOST_LEAD_S)
        may_start &= self.sky.usable[fields].contains(start_s, self._safe_end_s(end_s))
        may_start &= picked_s - _EARLY_S >= self.due_s[fields] + self.margins.revisit_s + self.late_by_s
        if not may_start.any():
            self._leave_out(set(fields[is_first].tolist()))
            return
        first = int(may_start.argmax())
        self.may_pad &= self.sky.pickable.longest_within(idle_from_s, picked_s - _TIE_S)[:, 0] <= 0
        self.idle_from_s = None
        self.run_start_s = self.now_s = float(start_s[first])
        self.run_lead_s = self.now_s - picked_s
        self._append(self.pending.pop(first), self.now_s, opens_run=True)

    def _take_first_due(self) -> bool:
        start_s = self._starts_s(self.pending)
        choices = np.flatnonzero(np.isfinite(start_s)).tolist()
        if self.policy.keeps_filter:
            same = [each for each in choices if self.pending[each].filter == self.draft.entries[-1].filter]
            choices = same or choices
        if choices:
            self._append(self.pending.pop(choices[0]), float(start_s[choices[0]]))
            self.padding_s = 0.0
        return bool(choices)

    def _resolve_wait(self) -> None:
        """No entry is due, but the telescope would not wait: drop the ones that it could take, or keep it busy."""
        is_tempting = self._might_be_picked()
        tempting = [entry for entry, flag in zip(self.pending, is_tempting, strict=True) if flag]
        dawn_s = self.sky.dawn_after(self.run_start_s)
        goes_on = self.policy.passes_dawn and dawn_s < self.sky.nights[-1][1]
        ends_soon = goes_on and dawn_s < self.now_s + self.patience_s
        hopeless = [] if ends_soon else self._not_worth_waiting_for(tempting)
        if held := [entry for entry in hopeless if self._is_held(entry)]:
            self._bring_forward(held)
        elif hopeless:
            self._leave_out({entry.field for entry in hopeless if not entry.extra})
            self.pending = [entry for entry in self.pending if entry not in hopeless]
        elif goes_on and dawn_s < self.now_s + self.padding_exposure_s + self.sky.telescope.mount.longest_overhead_s:
            if not self._pad():
                self._pass_dawn(dawn_s)
        elif not self._pad():
            self._give_way(tempting)

    def _give_way(self, tempting: list[Entry]) -> None:
        """With no padding to be had, take an entry ahead of its planned time, or else drop the poorest field."""
        if held := [entry for entry in tempting if self._is_held(entry)]:
            self._bring_forward([min(held, key=lambda entry: entry.planned_s)])
        else:
            self._leave_out({min((entry.field for entry in tempting), key=lambda row: self.sky.value[row])})

    def _is_held(self, entry: Entry) -> bool:
        return self.policy.keeps_times and entry.planned_s - _AHEAD_S > self.now_s

    def _bring_forward(self, entries: list[Entry]) -> None:
        for entry in entries:
            self.pending[self.pending.index(entry)] = replace(entry, planned_s=entry.planned_s - _AHEAD_S)

    def _not_worth_waiting_for(self, entries: list[Entry]) -> list[Entry]:
        """Those that will not soon be due and up, nor soon set. Without planned times, extra visits never are."""
        if not self.policy.keeps_times and all(entry.extra for entry in entries):
            return entries
        fields = np.array([entry.field for entry in entries])
        due_s = np.maximum(self.due_s[fields], self.now_s)
        if self.policy.keeps_times:
            due_s = np.maximum(due_s, [entry.planned_s - _AHEAD_S for entry in entries])
        usable = self.sky.usable[fields]
        start_s = usable.after(due_s).begin_s.min(axis=1)
        end_s = start_s + [entry.exposure_s for entry in entries] + self.sky.telescope.mount.longest_overhead_s
        limit_s = self.now_s + self.patience_s
        is_soon = start_s <= limit_s
        if self.policy.keeps_times:
            sets_s = self.sky.pickable[fields].nearest(np.full(len(fields), self.now_s))[1]
            is_soon |= sets_s < min(limit_s, self.sky.dawn_after(self.now_s) - self.late_by_s)
            is_soon[:] = is_soon.any()  # while one is waited for, the others wait too
        is_worth = is_soon & usable.contains(start_s, end_s + self.late_by_s)
        return [entry for entry, flag in zip(entries, is_worth, strict=True) if not flag]

    def _pass_dawn(self, dawn_s: float) -> None:
        """The telescope begins one more entry before dawn, so that one may be missing from the next night."""
        self.passed_dawn = True
        self.idle_from_s = self.now_s = dawn_s + _TIE_S
        self.padding_s = 0.0

    def _pad(self) -> bool:
        """Append an exposure that only keeps the telescope busy. False if there is none to be had."""
        filters = self.sky.allocation.filters
        if self.padding_s > self.most_padding_s:
            return False
        is_up = self.sky.pickable.contains(self.earliest_s, self.now_s)
        free = np.setdiff1d(np.flatnonzero(self.may_pad & is_up), self.pending_fields).tolist()
        chosen = self.draft.entries[-1].filter
        if self.policy.pads_with_filter_changes:
            chosen = next((name for name in filters if name != chosen), chosen)
        last_visits = {entry.field: entry for entry in self.draft.entries if entry.filter == chosen}
        repeats = [replace(last_visits[row], extra=True, planned_s=-np.inf) for row in free if row in last_visits]
        if self.sky.allocation.extra_visits and self._pad_with_best(repeats):
            return True

        listed = {entry.field for entry in self.draft.entries}
        needed_s = len(filters) * (self.sky.rules.revisit_s + self.padding_exposure_s) + self.late_by_s
        stays_up = self.sky.usable.time_from(self.now_s) >= needed_s
        new = [Entry(row, chosen, self.padding_exposure_s) for row in free if row not in listed and stays_up[row]]
        if not self._pad_with_best(new):
            return False
        owed = list(filters)
        owed.remove(chosen)
        self.pending += [replace(self.draft.entries[-1], filter=name) for name in owed]
        return True

    def _pad_with_best(self, entries: list[Entry]) -> bool:
        if not entries:
            return False
        start_s = self._starts_s(entries)
        merit = self.sky.value[[entry.field for entry in entries]] - _SAME_VALUE * (start_s - self.now_s)
        best = int(merit.argmax())
        if np.isinf(start_s[best]):
            return False
        self.padding_s += start_s[best] + entries[best].exposure_s - self.now_s
        self._append(entries[best], float(start_s[best]))
        return True

    def _append(self, entry: Entry, start_s: float, opens_run: bool = False) -> None:
        self.draft.entries.append(entry)
        self.draft.start_s.append(start_s)
        self.draft.opens_run.append(opens_run)
        self.overhead_s += start_s - self.now_s
        self.overhead_at_visit_s[entry.field] = self.overhead_s
        self.due_s[entry.field] = start_s + self.sky.rules.revisit_s
        if self.passed_dawn:  # an entry between this visit and the next may have been taken at dawn
            self.due_s[entry.field] += self.padding_exposure_s + self.sky.telescope.mount.longest_overhead_s
        self.now_s = start_s + entry.exposure_s
        if self.policy.keeps_times:
            self._keep_fade_gaps(entry, start_s)

    def _keep_fade_gaps(self, taken: Entry, start_s: float) -> None:
        """Two visits that the plan put far enough apart to show a fade stay so."""
        for at, entry in enumerate(self.pending):
            is_pair = (entry.field, entry.filter) == (taken.field, taken.filter) and np.isfinite(taken.planned_s)
            if is_pair and entry.planned_s >= taken.planned_s + FADE_AFTER_S:
                self.pending[at] = replace(entry, planned_s=max(entry.planned_s, start_s + FADE_AFTER_S + _AHEAD_S))

    def _leave_out(self, fields: set[int]) -> None:
        """Drop what is pending of some fields. Those that lose more than extra visits are reported."""
        needed = {entry.field for entry in self.pending if entry.field in fields and not entry.extra}
        self.pending = [entry for entry in self.pending if entry.field not in fields]
        was_usable = self.sky.usable.first_from(self.sky.rules.start_s) < self.now_s - self.padding_exposure_s
        for row in needed:
            if was_usable[row]:
                self.draft.too_late[row] = len(self.draft.entries)
            else:
                self.draft.too_early.add(row)
