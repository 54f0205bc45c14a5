"""`rerandom serve` and `rerandom user`: one trial's desk, for people with accounts."""

from contextlib import suppress
from importlib.util import find_spec
from typing import Annotated

import typer

from rerandom.cli.common import print_data, say
from rerandom.cli.enrolment import Folder
from rerandom.cli.flags import Given, takes
from rerandom.errors import InputError, suggestion
from rerandom.options.enrolment import OPERATOR

_HOST, _PORT = "127.0.0.1", 8000
_ACTIONS = ("add", "change", "reset", "disable", "list")


def serve(
    folder: Folder,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="The port to listen on.")] = _PORT,
    url: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="The HTTPS address of the reverse proxy in front.")
    ] = None,
    host: Annotated[str, typer.Option(metavar="IP", help="The address to listen on.")] = _HOST,
    proxy: Annotated[
        str | None, typer.Option(metavar="IP", help="The reverse proxy's, if it is on another computer.")
    ] = None,
    practice: Annotated[
        bool, typer.Option("--practice", help="Serve a trial to train on, with the same fields and accounts.")
    ] = False,
) -> None:
    """Run an enrolment's desk for people with accounts, who need only a browser.

    Example:
        rerandom serve trial --port 8000
        rerandom serve trial --port 8001 --practice
    """
    if not (find_spec("waitress") and find_spec("flask_wtf")):
        raise InputError(
            "Serving needs rerandom's extra 'serve'. In its folder, run: pip install \".[serve]\""
        )
    import gc

    from rerandom.runtime.tasks import single_threaded_blas
    from rerandom.web.serving.server import listening

    server, address = listening(folder, host, port, url, proxy, practice)
    gc.freeze()
    gc.set_threshold(10_000)  # other commands end too soon to need their garbage collected
    say(f"The {'practice desk' if practice else 'desk'} is at {address}")
    with single_threaded_blas(), suppress(KeyboardInterrupt):
        server.run()


@takes(options=OPERATOR)
def user(
    action: Annotated[
        str,
        typer.Argument(help="add; change the role and site; reset the password or token; disable; or list."),
    ],
    folder: Folder,
    name: Annotated[str | None, typer.Argument(help="The account's name, which the log will show.")] = None,
    role: Annotated[
        str | None,
        typer.Option("--role", metavar="ROLE", help="recruiter, investigator, pharmacist or coordinator."),
    ] = None,
    site: Annotated[str | None, typer.Option(metavar="NAME", help="The one site that it may see.")] = None,
    api: Annotated[bool, typer.Option("--api", help="Give a program a token, in place of a link.")] = False,
    *,
    options: Given,
) -> None:
    """Manage the accounts of the desk that serve runs.

    Example:
        rerandom user add trial "Ann Lee" --role recruiter --site "City General"
        rerandom user disable trial "Ann Lee"
    """
    import pandas as pd

    from rerandom.record.csv_text import csv_text
    from rerandom.runtime.operator import operator_name
    from rerandom.web.serving.accounts import LINK_DAYS, Account, Accounts

    if action not in _ACTIONS:
        raise InputError(f"{action!r} is not an action. {suggestion(action, _ACTIONS)}")
    if (name is None) != (action == "list"):
        raise InputError("Give the account's name after the folder, for every action but list.")
    if (api and action != "add") or ((role or site) and action not in ("add", "change")):
        raise InputError("--role and --site are only for add and change, and --api only for add.")
    accounts, operator = Accounts(folder), operator_name(options.get("operator"))
    if name is None:
        frame = pd.DataFrame(accounts.listed(), columns=Account._fields)
        return print_data(csv_text(frame.astype({"api": bool, "disabled": bool})))
    if action == "add":
        key = accounts.add(name, role, site, api, operator)
    elif (account := accounts.find(name)) is None:
        raise InputError(f"There is no account {name!r}. See them with: rerandom user list {folder}")
    elif action == "change":
        account = accounts.change(account, role, site, operator)
        return say(f"{account.name} now has the role of {account.role}, at {account.site or 'every site'}.")
    elif action == "disable":
        accounts.disable(account, operator)
        return say(
            f"{account.name} is disabled and signed out. The action reset would bring the account back."
        )
    else:
        key, api = accounts.reset(account, operator), account.api
    if api:
        return say(f"This is the token of {name}. It cannot be shown again.\n{key}")
    if (address := accounts.setting("address")) is None:
        say("The desk has not been served yet. If it gets another address, change the start of the link.")
    say(f"Send {name} this link, to choose a password. It works once, within {LINK_DAYS} days.")
    say(f"{address or f'http://{_HOST}:{_PORT}'}/welcome/{key}")
