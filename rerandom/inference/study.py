"""What an analysis needs to know of how a trial was randomized."""

from dataclasses import dataclass, replace

import numpy as np

from rerandom.engines.balance.criterion import balanced_terms
from rerandom.methods.registry import method_of
from rerandom.model.allocation_list import AllocationList, pack
from rerandom.model.factors import arms_by_level, levels_of
from rerandom.model.plan import Plan

_IMPROBABLE = 1e-3


@dataclass(frozen=True, eq=False)
class Balance:
    """What a design balanced, which a regression must adjust for unless the trial is of two equal arms.

    Otherwise the studentized statistic's spread depends on how well these predict in each arm, and the test
    takes that from the pooled outcomes. That errs on the safe side only with two equal arms.
    """

    covariates: tuple[str, ...]
    derived: np.ndarray  # units × columns: squares, products, and clusters' totals and sizes

    @classmethod
    def of(cls, plan: Plan) -> "Balance | None":
        trial = plan.trial
        if not method_of(plan).balances or not plan.rank or np.allclose(trial.unit_probabilities, 0.5):
            return None
        names = tuple(each.name for each in trial.covariates)
        if (clusters := trial.split_clusters) is not None:  # with four arms, each level is of two equal ones
            totals = balanced_terms(levels_of(trial)[0]).matrix[clusters.codes]
            return None if len(trial.arms) == 4 else cls(names, totals)
        terms = balanced_terms(trial)
        derived = [trial.clusters is not None or owner not in names for owner in terms.owners]
        return cls(names, terms.matrix[:, derived])


@dataclass(frozen=True, eq=False)
class Study:
    """The map from an allocation and a row to a treatment, with each row's chances and variance group.

    Here the arms are the treatments that are compared, and a unit is a set of rows that always share one.
    Where those are not the design's own arms and units, `scheduled` translates.
    """

    allocations: AllocationList
    unit_of_row: np.ndarray
    strata: np.ndarray  # each unit's
    chances: np.ndarray  # units × arms
    groups: np.ndarray  # each unit's; errors may be related within a group, whatever its treatments
    trial_strata: np.ndarray  # each unit's, not cut into periods of arrival, and whatever the estimator
    designed: bool = True  # if not, the list holds only the allocation that happened
    known_chances: bool = True  # if not, the arms' shares of each stratum stand in
    balance: Balance | None = None
    row_weights: np.ndarray | None = None  # what each row counts for in an average, if not the same
    sampled: bool = False  # the rows are a sample, and the effect is that on the people whom they represent
    whole_arms: int = 0  # with factors at two levels, the number of arms to which whole groups were assigned
    levels: np.ndarray | None = None  # and, in a design, those × the arms within groups: the trial's arms

    @classmethod
    def of_plan(cls, plan: Plan) -> "Study":
        trial, strata = plan.trial, method_of(plan).analysis_strata(plan)
        chances, groups = trial.unit_probabilities, np.arange(len(strata))
        own = trial.unit_strata if method_of(plan).in_order else strata
        study = cls(
            plan.allocations, trial.unit_of_row, strata, chances, groups, own, balance=Balance.of(plan)
        )
        if trial.split_clusters is None:
            return study
        levels = arms_by_level(trial.factors)
        return replace(study, groups=trial.split_clusters.codes, whole_arms=len(levels), levels=levels)

    @classmethod
    def of_allocation(
        cls, arms: np.ndarray, unit_of_row: np.ndarray, strata: np.ndarray, chances: np.ndarray | None
    ) -> "Study":
        """A trial randomized elsewhere. Without `chances`, the arms' shares of each stratum stand in."""
        n_arms, known = int(arms.max()) + 1, chances is not None
        if chances is None:
            counts = np.zeros((strata.max() + 1, n_arms))
            np.add.at(counts, (strata, arms), 1)
            chances = (counts / counts.sum(axis=1, keepdims=True))[strata]
        listed = AllocationList.equally_likely(pack(arms[None], n_arms), len(arms), n_arms)
        return cls(
            listed,
            unit_of_row,
            strata,
            chances,
            np.arange(len(arms)),
            strata,
            designed=False,
            known_chances=known,
        )

    @property
    def n_arms(self) -> int:
        return self.allocations.n_arms

    @property
    def row_chances(self) -> np.ndarray:
        """Rows × arms."""
        return self.chances[self.unit_of_row]

    @property
    def row_groups(self) -> np.ndarray:
        return self.groups[self.unit_of_row]

    @property
    def mixed(self) -> bool:
        """Whether a group can hold several treatments."""
        return len(self.groups) > int(self.groups.max()) + 1

    def treatments(self, positions: int | np.ndarray) -> np.ndarray:
        """Each row's under one allocation, or allocations × rows under several."""
        by_unit = self.allocations.take(np.atleast_1d(positions))
        return by_unit.take(self.unit_of_row, axis=1).reshape(*np.shape(positions), -1)

    def groups_by_arm(self, position: int, rows: np.ndarray) -> np.ndarray:
        """How many groups have one of these rows in each arm."""
        seen = np.zeros((self.n_arms, self.groups.max() + 1), dtype=bool)
        seen[self.treatments(position)[rows], self.row_groups[rows]] = True
        return seen.sum(axis=1)

    def scheduled(self, schedule: np.ndarray, periods: np.ndarray | int = 0) -> "Study":
        """The trial of the treatments in `schedule`, which is arms × periods. `periods` has each row's.

        Each unit becomes one for each period, in its old stratum and group. Allocations keep their positions.
        """
        listed, n_periods, n_treatments = self.allocations, schedule.shape[1], int(schedule.max()) + 1
        owner, table = np.repeat(np.arange(listed.n_units), n_periods), schedule.astype(np.uint8)
        packed = [pack(table[arms].reshape(len(arms), -1), n_treatments) for _, arms in listed.blocks()]
        chances = self.chances @ np.eye(n_treatments)[schedule].reshape(self.n_arms, -1)
        return replace(
            self,
            allocations=AllocationList(
                np.concatenate(packed), listed.probabilities, len(owner), n_treatments
            ),
            unit_of_row=self.unit_of_row * n_periods + periods,
            strata=self.strata[owner],
            trial_strata=self.trial_strata[owner],
            chances=chances.reshape(-1, n_treatments),
            groups=self.groups[owner],
            levels=None,
            balance=self.balance and replace(self.balance, derived=self.balance.derived[owner]),
        )

    def holding_level(self, level: int, position: int) -> "Study":
        """Every allocation keeps the drawn arms of whole groups (level 0), or those within them (level 1)."""
        listed, table = self.allocations, self.levels
        assert table is not None
        table = table.T if level else table
        held, moved = np.unravel_index(np.argsort(table, axis=None), table.shape)
        becomes, drawn = table[np.ix_(held, moved)], listed.one(position)
        packed = [pack(becomes[drawn, arms], self.n_arms) for _, arms in listed.blocks()]
        return replace(self, allocations=replace(listed, packed=np.concatenate(packed)))

    def without_strata(self) -> "Study":
        return replace(self, strata=np.zeros_like(self.strata))

    def unmeasured_arms(self, position: int, present: np.ndarray) -> np.ndarray:
        """Whether each arm has no outcomes at all, or none in a stratum where chance cannot explain that."""
        assigned, measured = np.zeros((2, self.strata.max() + 1, self.n_arms))
        arms = self.allocations.one(position)
        for counts, rows in ((assigned, self.unit_of_row), (measured, self.unit_of_row[present])):
            units = np.unique(rows)
            np.add.at(counts, (self.strata[units], arms[units]), 1)
        missing = 1 - measured.sum(axis=1, keepdims=True) / assigned.sum(axis=1, keepdims=True).clip(1)
        return ~measured.any(axis=0) | ((measured == 0) & (missing**assigned < _IMPROBABLE)).any(axis=0)

    def holding(self, held: np.ndarray, position: int) -> "Study":
        """The trial among the other arms, with those marked `held` kept as they were drawn.

        Where an allocation would move a unit into a held arm, it takes instead the arm of one that would
        move out, in the same stratum. After complete randomization that is the exact conditional test.
        """
        listed, order = self.allocations, np.argsort(self.strata, kind="stable")
        drawn, strata = listed.one(position)[order], self.strata[order]

        def queued(marked: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            """Each mark's allocation and unit, and a key for its turn within the stratum."""
            which, unit = np.nonzero(marked)
            queue = which * len(strata) + np.searchsorted(strata, strata[unit])
            return which, unit, queue + np.arange(len(queue)) - np.searchsorted(queue, queue)

        packed = []
        for _, allocations in listed.blocks():
            arms = allocations[:, order]
            kept = np.where(held[arms] | held[drawn], drawn, arms)
            which, entering, turn = queued(held[arms] & ~held[drawn])
            _, leaving, other_turn = queued(~held[arms] & held[drawn])
            _, takers, givers = np.intersect1d(turn, other_turn, assume_unique=True, return_indices=True)
            kept[which[takers], entering[takers]] = arms[which[takers], leaving[givers]]
            packed.append(pack(kept[:, np.argsort(order)], self.n_arms))
        chances = self.chances * ~held
        return replace(
            self,
            allocations=replace(listed, packed=np.concatenate(packed), rotations=1),
            chances=chances / chances.sum(axis=1, keepdims=True),
        )


def pair(n_arms: int, arm: int, reference: int = 0) -> np.ndarray:
    """The contrast of one arm with another.

    A contrast is a weight for each arm. The positive ones add up to 1, and the negative ones to −1.
    """
    return np.eye(n_arms)[arm] - np.eye(n_arms)[reference]
