"""The engine's totals, made from the record by the very steps that first made them.

Adding everyone up at once would not do: tertiles, scales and rounding depend on who arrived together.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby

import numpy as np

from rerandom.engines.sequential.arrivals import Arrivals
from rerandom.engines.sequential.coins import Coins
from rerandom.engines.sequential.growth import SETTLING, grow, rule_named
from rerandom.engines.sequential.rule import Extension
from rerandom.engines.sequential.totals import Totals
from rerandom.record.enrolment.database import Record
from rerandom.record.enrolment.entries import Participant, Register
from rerandom.record.enrolment.people import arrivals_of
from rerandom.runtime.progress import progress


def replayed(record: Record, kinds: Mapping[str, str]) -> tuple[Totals, list[Participant], np.ndarray]:
    """The totals; and those whom they still lack, because the trial is young, with their units' codes."""
    codes, totals, first_waves = record.codes(), Totals(record.setup), dict[int, int]()
    people = Register.of(record.entries()).people.values()
    founders = [each for each in people if first_waves.setdefault(each.unit, each.wave) == each.wave]
    lacking: list[Participant] = []
    with progress("Reading the record", len(codes)) as advance:
        for _, members in groupby(founders, lambda each: each.wave):
            wave = list(members)
            lacking += wave
            first, stop = wave[0].unit, max(each.unit for each in wave) + 1
            if stop > max(SETTLING, record.setup.n_drawn):
                baselines, units = [each.entered for each in lacking], [each.unit for each in lacking]
                arrivals = arrivals_of(record.scheme, kinds, baselines, units)
                totals = with_wave(record, totals, arrivals, codes[totals.n_units : first], codes[first:stop])
                lacking = []
            advance(stop - first)
    return totals, lacking, codes[totals.n_units :]


def with_wave(
    record: Record, totals: Totals, arrivals: Arrivals, known: np.ndarray, codes: np.ndarray
) -> Totals:
    """The totals that `grow` gives for a wave whose `codes` have been decided."""
    rule, first = rule_named(record.scheme.method), totals.n_units + len(known)

    def recall(totals: Totals, some: Arrivals, coins: Coins) -> Extension:
        theirs = codes[totals.n_units - first :][: len(some)]
        rule.note(totals, some, theirs)
        return Extension(theirs, np.full(len(some), np.nan))

    return grow(replace(rule, extend=recall), totals, arrivals, known, Coins(record.secret))[0]
