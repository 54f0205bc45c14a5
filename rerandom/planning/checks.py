"""The checks on numbers that `sample_size`, `power` and `compare` share."""

import math

from rerandom.errors import InputError, arg, is_real

ALL_HAVE_THE_EVENT = (
    f"Everyone is taken to be followed until the event. If only some will have it, give {arg('risk')}."
)


def checked_number(value: object, name: str, low: float, high: float, rule: str) -> float:
    """`value`, which must be from `low` up to but not including `high`."""
    if not is_real(value) or not low <= float(value) < high:
        raise InputError(f"{arg(name)} must be a number {rule}, not {value!r}.")
    return float(value)


def checked_share(value: object, name: str, default: float = 0.0, *, whole: bool = False) -> float:
    """A proportion, which may be 1 only if `whole`."""
    high, rule = (math.nextafter(1, 2), "from 0 to 1") if whole else (1, "from 0 to below 1")
    return checked_number(default if value is None else value, name, 0, high, rule)


def checked_levels(alpha: object, target: object) -> tuple[float, float]:
    level = checked_number(alpha, "alpha", 1e-300, 0.5, "above 0 and below 0.5")
    rule = f"above {arg('alpha')} and below 1, such as 0.8"
    return level, checked_number(target, "target", level + 1e-9, 1, rule)


def checked_risk(risk: object, *, timed: bool) -> float:
    """If the event is `timed`, everyone may be followed until they have it, as they are by default."""
    most = math.nextafter(1, 2) if timed else 1 - 1e-6
    return checked_number(1 if risk is None else risk, "risk", 1e-6, most, "between 0 and 1")


def check_risk_difference(effect: float, risk: float, name: str = "effect") -> None:
    if not -risk - 1e-9 <= effect <= 1 - risk + 1e-9:
        raise InputError(
            f"{arg(name)} is a difference in risk, so with a risk of {risk:g} it must be from {-risk:g} to "
            f"{1 - risk:g}, not {effect:g}. Write 5 percentage points as 0.05."
        )


def refuse_idle(why: str, **given: object) -> None:
    """Refuse the first of these arguments that is set."""
    for name, value in given.items():
        if value is not None and value is not False:
            raise InputError(f"{arg(name)} {why}. Leave it out.")
