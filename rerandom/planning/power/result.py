"""The public face of a power calculation."""

import math

import numpy as np
import pandas as pd

from rerandom.planning.outcomes import measured
from rerandom.planning.power.curve import PowerCurve
from rerandom.runtime.display import Summarized, Summary


class Power(Summarized):
    """The chance that the trial's own test finds an effect. Get one from `Design.power`.

    Effects are in the outcome's units and the same in everyone, or are differences in risk or hazard ratios.
    Every figure is simulated, so read it with its Monte Carlo error.
    """

    def __init__(self, curve: PowerCurve) -> None:
        self._curve = curve

    @property
    def detectable_effect(self) -> float:
        """The minimum detectable effect: the smallest that has the target power; infinite if none has.

        A hazard ratio that is sought below 1 is then 0.
        """
        return float(self._curve.shown(np.array(self._curve.detectable)))

    @property
    def detectable_effect_error(self) -> float:
        """Its Monte Carlo standard error."""
        return self._curve.detectable_error * (self.detectable_effect if self._curve.timed else 1)

    @property
    def seed(self) -> str:
        """The seed of the simulations, as text."""
        return self._curve.seed

    @property
    def notices(self) -> tuple[str, ...]:
        """What to know before relying on these figures."""
        return self._curve.notices

    def to_frame(self) -> pd.DataFrame:
        """``effect``, ``power`` and ``monte_carlo_error``: for the effects asked for, or the whole curve.

        A design with periods also has ``textbook_power``, by the normal approximation.

        Returns:
            A DataFrame with a row for each effect.

        Example, after ``rerandom demo``:
            >>> design = rerandom.load("demo/trial").design
            >>> power = design.power(r2=0.5, effect=0.3, simulations=20, seed=1)
            >>> power.to_frame()["effect"].tolist()
            [0.3]
        """
        curve = self._curve
        asked = np.array(curve.settings.effects)
        effects, powers = (asked, curve.asked_powers) if len(asked) else (curve.effects, curve.powers)
        columns = {"effect": curve.shown(effects), "power": powers, "monte_carlo_error": curve.errors(powers)}
        if curve.textbook_powers is not None:
            columns["textbook_power"] = curve.textbook_powers[-len(effects) :]
        return pd.DataFrame(columns)

    def _periods(self) -> str:
        cluster, person, _ = self._curve.periods
        people = "different people in each"
        if person is not None:
            people = f"the same people in each, with an autocorrelation of {person:g}"
        return (
            f"{people}; cluster autocorrelation {cluster:g}"
            if self._curve.outcome.people.clusters
            else people
        )

    def _summary(self) -> Summary:
        curve, settings, plan = self._curve, self._curve.settings, self._curve.plan
        reached = f"{self.detectable_effect:.3g} ± {self.detectable_effect_error:.2g}"
        sides = "two-sided" if settings.alternative == "two-sided" else f"one-sided ({settings.alternative})"
        facts = (
            ("Design", f"{plan.method}, {len(plan.allocations):,} allocations"),
            ("Measured", measured(curve.outcome) + (", in each period" if plan.trial.schedule else "")),
            ("Contrast", (" / " if curve.timed else " − ").join(curve.compared[::-1])),
            ("Outcome", str(curve.outcome)),
            *([("Periods", self._periods())] if plan.trial.schedule else []),
            ("Analysis", curve.analysis + (", on log-rank scores" if curve.timed else "")),
            ("Test", f"the randomization test, {sides} at the {settings.alpha:g} level"),
            ("Standard error", f"{curve.std_error:.3g}{', of the log hazard ratio' if curve.timed else ''}"),
            (
                "Minimum detectable effect",
                f"{'none' if math.isinf(curve.detectable) else reached} with {settings.target:.0%} power",
            ),
            (
                "Simulations",
                f"{settings.simulations:,}, from the seed {curve.seed}; ± is a Monte Carlo standard error",
            ),
        )
        rows = self.to_frame().to_numpy()
        if not settings.effects:  # the rest of the curve is flat
            rows = rows[: 1 + max(int(np.argmax(rows[:, 1] >= rows[:, 1].max() - 0.005)), 4)]
        table = [("Hazard ratio" if curve.timed else "Effect", "Power", "By the textbook's formula")]
        for effect, power, error, *textbook in rows:
            simulated = "impossible" if np.isnan(power) else f"{power:.1%} ± {error:.1%}"
            table.append((f"{effect:.3g}", simulated, "".join(f"{each:.1%}" for each in textbook)))
        return Summary("Power", facts, tuple(row[: rows.shape[1] - 1] for row in table), self.notices)
