"""What was uploaded or typed, with the choices made about it and the questions that it still raises."""

import secrets
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from flask import abort, request

from rerandom.errors import InputError
from rerandom.tables import Reading
from rerandom.tables.doubts import Doubt, doubts_in
from rerandom.web.workspace import workspace


@dataclass(kw_only=True)
class FormDraft:
    trial: str
    options: dict[str, Any] = field(default_factory=dict)  # keyword arguments
    key: str = field(default_factory=lambda: secrets.token_hex(8))
    questions: list[Doubt] = field(default_factory=list)
    answered: set[str] = field(default_factory=set)

    @property
    def reading(self) -> Any:
        return {name: value for name, value in self.options.items() if name in Reading.__annotations__}

    def update(self, options: dict[str, Any]) -> None:
        """An option that is None is taken out."""
        self.options = {name: value for name, value in (self.options | options).items() if value is not None}

    def ask(self, notices: Iterable[str], refusal: InputError | None) -> list[str]:
        """Set the questions to ask, and give the notices that are none. A refusal is always asked again."""
        notices = list(dict.fromkeys(notices))
        self.questions = doubts_in(refusal.args if refusal else ())
        self.questions += [each for each in doubts_in(notices) if each.question not in self.answered]
        return [each for each in notices if not isinstance(each, Doubt)]

    def take_answer(self) -> bool:
        """Whether the request was the button of a question. A second click changes nothing."""
        asked, label = request.form.get("question"), request.form.get("answer")
        for doubt in self.questions:
            for answer in doubt.answers:
                if (doubt.question, answer.label) == (asked, label):
                    self.options = answer.applied_to(self.options)
                    self.answered.add(doubt.question)
                    self.questions = []
        return asked is not None


Kind = TypeVar("Kind", bound=FormDraft)


def keep(draft: FormDraft) -> str:
    workspace().drafts[draft.key] = draft
    return draft.key


def find(key: str, kind: type[Kind]) -> Kind:
    draft = workspace().drafts.get(key)
    return draft if isinstance(draft, kind) else abort(404)
