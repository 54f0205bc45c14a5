"""`rerandom user`, and what `rerandom serve` refuses."""

from rerandom.web.serving.accounts import TOKEN, Accounts
from tests.web.serving.trials import with_kits
from tutorials.refresh import run


def test_accounts_are_managed_from_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trial, accounts = with_kits(tmp_path), Accounts(tmp_path / "trial")
    first = run("user add trial edc --role recruiter --site north --api --operator Sam").out.splitlines()[-1]
    assert accounts.holder(TOKEN, first).site == "North" and trial.log()["operator"].iloc[-1] == "Sam"
    second = run("user reset trial edc").out.splitlines()[-1]
    assert accounts.holder(TOKEN, second) and not accounts.holder(TOKEN, first)
    assert run("user change trial edc --role investigator --site South").status == 0
    assert run("user disable trial edc").status == 0
    assert run("user list trial").out.splitlines()[1] == "edc,investigator,South,True,True"
    for command, remedy in {
        "user add trial ann --role recruiter": "with --site",
        "user add trial ann --role recruiter --site Nort": "Did you mean 'North'",
        "user add trial ann --role coordinator --site North": "Leave out --site",
        "user add trial ann": "--role",
        "user add trial =1 --role coordinator": "cannot name",
        "user delete trial edc": "not an action",
        "user disable trial ann": "no account",
        "serve trial --url http://trial.example": "HTTPS",
        "serve nowhere": "no trial",
    }.items():
        result = run(command)
        assert result.status == 2 and remedy in result.err, command
