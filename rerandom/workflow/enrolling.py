"""Enrolment's steps. One arrival must not wait for numba, so nothing slow is imported here."""

from collections.abc import Callable
from typing import TypeVar

from rerandom.enrolment.queries import UNUSUAL, Query
from rerandom.enrolment.review import Review, Unconfirmed
from rerandom.errors import Message
from rerandom.record.enrolment.storage import is_enrolling as is_enrolling

Result = TypeVar("Result")
Ask = Callable[[Unconfirmed], bool]  # shows the doubts, and says whether to go on


def to_ask(review: Review) -> tuple[Query, ...]:
    """The doubts, and with them what a program gets only a notice of."""
    unusual = (each for each in review.notices if Message.of(each).code == UNUSUAL)
    return (*review.doubts, *(Query("reading", None, None, each) for each in unusual))


def confirmed(step: Callable[[bool], Result], ask: Ask, review: Review | None = None) -> Result:
    """Take a step that has a `confirm` argument. Its doubts are put to the user while no lock is held.

    Give the arrivals' `review` if someone is there to be asked.
    """
    try:
        if review is not None and (asked := to_ask(review)):
            raise Unconfirmed(asked)
        return step(False)
    except Unconfirmed as doubts:
        if not ask(doubts):
            raise
    return step(True)
