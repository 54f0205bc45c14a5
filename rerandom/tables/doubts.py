"""What a table leaves in doubt, as a question that a terminal or a page can ask."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

from rerandom.errors import Message
from rerandom.tables.options import missing_entries, name_list


class Answer(NamedTuple):
    label: str
    options: Mapping[str, Any]  # arguments of `Experiment` or of the reader; none to keep things as read

    def applied_to(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments with which to read the table again."""
        merged = {**given, **self.options}
        for name, listed in (("missing", missing_entries), ("categorical", name_list)):
            if name in self.options:
                merged[name] = [*listed(given.get(name)), *listed(self.options[name])]
        return merged


class Doubt(Message):
    """A notice, or an error's message, that a choice would settle."""

    question: str
    answers: tuple[Answer, ...]

    def __new__(cls, text: str, question: str = "", answers: Iterable[Answer] = ()) -> Self:
        doubt = super().__new__(cls, text)
        doubt.question, doubt.answers = question, tuple(answers)
        return doubt


def doubts_in(messages: Iterable[object]) -> list[Doubt]:
    """Those among some notices, or among an error's `args`."""
    return [message for message in messages if isinstance(message, Doubt)]


def choices(name: str, labels: Mapping[Any, str]) -> list[Answer]:
    """An answer for each value of one option."""
    return [Answer(label, {name: value}) for value, label in labels.items()]
