"""Rewrite the generated parts of the reference. Run it as `python -m docs.refresh`."""

import re
from collections.abc import Iterator
from pathlib import Path

import typer.main

from docs.signatures import group_link, sections
from rerandom.cli import app
from rerandom.options import ALL, GROUPS
from rerandom.options.analysis import EXTERNAL
from rerandom.options.option import flag_for
from rerandom.options.protocol import FIELD, MONITORING, OWN_KEYS

PAGES = [Path(__file__).with_name(name) for name in ("reference.md", "python.md")]
_FORMER_FLAGS = {flag_for(each.formerly) for each in ALL if each.formerly}


def _commands() -> Iterator[str]:
    described = set()
    yield "| Command | What it does | Flags |\n|---|---|---|"
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        usage = [each.name.upper() if each.required else f"[{each.name.upper()}]" for each in arguments]
        flags = [flag for each in command.params for flag in each.opts if flag.startswith("--")]
        groups = [title for title, options in GROUPS.items() if all(each.flag in flags for each in options)]
        covered = _FORMER_FLAGS | {each.flag for title in groups for each in GROUPS[title]}
        listed = [group_link(title) for title in groups]
        for each in command.params:
            if each.opts[0] in flags and each.opts[0] not in covered:
                meaning = "" if (each.name, each.help) in described else f" {each.help}"
                listed.append(", ".join(f"`{flag}`" for flag in each.opts if flag in flags) + meaning)
                described.add((each.name, each.help))
        yield f"| `{' '.join([name, *usage])}` | {command.help.splitlines()[0]} | {' <br>'.join(listed)} |"


def _options() -> Iterator[str]:
    described: dict[tuple[str, str], str] = {}  # the group in which each meaning stands
    for title, options in GROUPS.items():
        yield f"\n### {title}\n\n| Python | Command line | Meaning |\n|---|---|---|"
        shared: dict[str, list[str]] = {}
        for each in options:
            flag = "" if options is EXTERNAL else f"`{each.flag}`"  # no command analyses such a trial
            meaning = each.explained(each.kind.in_python.replace("``", "`"), "`{}`")
            home = described.setdefault((each.name, meaning), title)
            if home == title:
                yield f"| `{each.name}` | {flag} | {meaning} |"
            else:
                shared.setdefault(home, []).append(f"`{each.name}`")
        for home, names in shared.items():
            yield f"| {', '.join(names)} | | As for {group_link(home)}. |"
    yield "\n### Keys of a protocol file\n\n| Key | Meaning |\n|---|---|"
    for within, keys in (("", OWN_KEYS), ("fields.NAME.", FIELD), ("monitoring.", MONITORING)):
        for each in keys:
            meaning = each.explained("", "`{}`")
            home = described.get((each.name, meaning))
            yield f"| `{within}{each.name}` | {f'As for {group_link(home)}.' if home else meaning} |"


def _signatures() -> Iterator[str]:
    return (re.sub(r"(?<!`)``(?!`)", "`", each) + "\n" for each in sections() if each)


def refreshed(page: str) -> str:
    parts = {"commands": _commands, "options": _options, "signatures": _signatures}
    return re.sub(
        r"(?s)<!-- (\w+) -->.*?<!-- end -->",
        lambda found: "\n\n".join(
            [f"<!-- {found[1]} -->", "\n".join(parts[found[1]]()).strip(), "<!-- end -->"]
        ),
        page,
    )


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(refreshed(path.read_text("utf-8")), "utf-8")
