"""The Python reference as Markdown, from the signatures and docstrings of all that is public."""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import rerandom
from rerandom.options import GROUPS

# In the order of a trial. Whatever else is public follows them.
_FIRST = ("sample_size", "Experiment", "Design", "Allocation", "Enrolment", "load", "estimate", "Analysis")
_CONSTRUCTED = (rerandom.Experiment, rerandom.Enrolment)  # the other classes are only ever returned
# The top of the page explains these once.
_COMMON_ARGUMENTS = ("**", "seed: A number", "size: The former", "overwrite:", "operator:", "X:")
_COMMON_RESULTS = ("DataFrame", "Axes", "ndarray")
_ENTRIES = {  # each group of options, as a docstring has it
    title: {f"{each.name}: " + each.explained(each.kind.in_python, '"{}"') for each in options}
    for title, options in GROUPS.items()
}


def group_link(title: str, page: str = "") -> str:
    return f"[{title.lower()}]({page}#{title.lower().replace(' ', '-')})"


def _signature(name: str, function: Callable[..., Any]) -> str:
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    call = f"{name}{inspect.Signature(parameters)}"
    return "```py\n" + textwrap.fill(call, 76, subsequent_indent="    ", break_on_hyphens=False) + "\n```"


def _share(title: str, entries: set[str]) -> float:
    return len(_ENTRIES[title] & entries) / len(GROUPS[title])


def _arguments(section: str) -> Iterator[str]:
    """Describe a function's own arguments, and link to those that the table of options describes."""
    entries = [" ".join(each.split()) for each in re.split(r"\n(?=    \S)", section)[1:]]
    left, titles = set(entries), []
    for title in sorted(GROUPS, key=lambda each: -_share(each, left)):
        if _share(title, left) >= 0.5:
            left -= _ENTRIES[title]
            titles.append(title)
    own = [each.split(": ", 1) for each in entries if each in left and not each.startswith(_COMMON_ARGUMENTS)]
    yield "\n".join(f"- `{name}`: {meaning}" for name, meaning in own)
    if titles:
        yield f"Options: {', '.join(group_link(each, 'reference.md') for each in titles)}."


def _result(function: Callable[..., Any], section: str) -> str:
    """Name the class that is returned, or else say what the summary and the top of the page do not."""
    section = " ".join(section.split())
    if own_class := re.match(r"Returns: (An?|The) `[A-Z]\w+`(?=[,.]| that)(?!, whose)", section):
        return f"{own_class[0]}."
    common = any(name in str(inspect.signature(function).return_annotation) for name in _COMMON_RESULTS)
    return "" if common and "`" not in section else section


def _prose(member: Any) -> Iterator[str]:
    """The summary, the arguments and the result. The manual's other pages have the rest, and examples."""
    summary, *rest = re.split(r"\n\n(?=\S)", inspect.getdoc(member) or "")
    arguments = (
        inspect.signature(member).parameters if inspect.isfunction(member) or inspect.ismethod(member) else {}
    )
    yield summary
    for section in rest:
        if section.startswith(("Args:", "Attributes:")):
            yield from _arguments(section)
        elif section.startswith("Returns:"):
            yield _result(member, section)
        elif not section.startswith("Example") and set(re.findall(r"`(\w+)[`=]", section)) & set(arguments):
            yield section


def _entry(name: str, member: Any, level: str) -> Iterator[str]:
    called = not inspect.isclass(member) or member in _CONSTRUCTED
    bare = called and set(inspect.signature(member).parameters) <= {"self"}
    yield f"{level} `{name}{'()' if bare else ''}`"
    if called and not bare:
        yield _signature(name, member)
    yield from _prose(member)
    if inspect.isclass(member) and not issubclass(member, Exception):
        members = [(key, getattr(member, key)) for key in dir(member) if not key.startswith("_")]
        attributes: dict[str, list[str]] = {}  # the names that have each meaning
        for key, value in members:
            if isinstance(value, property | cached_property) and key != "notices":
                attributes.setdefault(" ".join(next(_prose(value)).split()), []).append(f"`{key}`")
        if attributes:
            yield "Attributes:"
            yield "\n".join(f"- {', '.join(keys)}: {meaning}" for meaning, keys in attributes.items())
        for key, value in members:
            if callable(value):
                yield from _entry(f"{name}.{key}", value, "###")


def sections() -> Iterator[str]:
    """Every heading, signature and paragraph."""
    names = [*_FIRST, *(name for name in rerandom.__all__ if name not in _FIRST)]
    members = [(name, getattr(rerandom, name)) for name in names]
    for name, member in sorted(members, key=lambda pair: inspect.ismodule(pair[1])):
        if inspect.ismodule(member):
            yield f"## `rerandom.{name}`"
            for key in member.__all__:
                yield from _entry(f"{name}.{key}", getattr(member, key), "###")
        else:
            yield from _entry(name, member, "##")
