"""Rewrite the reference's tables of commands and options. Run it as `python -m docs.refresh`."""

import re
from collections.abc import Iterator
from pathlib import Path

import typer.main

from rerandom.cli import app
from rerandom.options import ALL, GROUPS
from rerandom.options.analysis import EXTERNAL
from rerandom.options.option import flag_for
from rerandom.options.protocol import FIELD, MONITORING, OWN_KEYS

REFERENCE = Path(__file__).with_name("reference.md")
_FORMER_FLAGS = {flag_for(each.formerly) for each in ALL if each.formerly}


def _commands() -> Iterator[str]:
    yield "| Command | What it does | Flags |\n|---|---|---|"
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        usage = [each.name.upper() if each.required else f"[{each.name.upper()}]" for each in arguments]
        flags = [flag for each in command.params for flag in each.opts if flag.startswith("--")]
        groups = [title for title, options in GROUPS.items() if all(each.flag in flags for each in options)]
        covered = _FORMER_FLAGS | {each.flag for title in groups for each in GROUPS[title]}
        listed = [f"[{title.lower()}](#{title.lower().replace(' ', '-')})" for title in groups]
        listed += [f"`{flag}`" for flag in flags if flag not in covered]
        yield f"| `{' '.join([name, *usage])}` | {command.help.splitlines()[0]} | {', '.join(listed)} |"


def _options() -> Iterator[str]:
    described = set()
    for title, options in GROUPS.items():
        yield f"\n### {title}\n\n| Python | Command line | Meaning |\n|---|---|---|"
        for each in options:
            flag = "" if options is EXTERNAL else f"`{each.flag}`"  # no command analyses such a trial
            meaning = each.explained(each.kind.in_python.replace("``", "`"), "`{}`")
            yield f"| `{each.name}` | {flag} | {'As above.' if meaning in described else meaning} |"
            described.add(meaning)
    yield "\n### Keys of a protocol file\n\n| Key | Meaning |\n|---|---|"
    for within, keys in (("", OWN_KEYS), ("fields.NAME.", FIELD), ("monitoring.", MONITORING)):
        yield from (f"| `{within}{each.name}` | {each.explained('', '`{}`')} |" for each in keys)


def refreshed(page: str) -> str:
    for name, lines in (("commands", _commands()), ("options", _options())):
        before, _, after = re.split(rf"(?s)(?<=<!-- {name} -->)(.*?)(?=<!-- end -->)", page, maxsplit=1)
        table = "\n".join(lines).strip()
        page = f"{before}\n\n{table}\n\n{after}"
    return page


if __name__ == "__main__":
    REFERENCE.write_text(refreshed(REFERENCE.read_text("utf-8")), "utf-8")
