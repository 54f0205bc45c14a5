"""A served trial, and people who use it through Flask's test client."""

import re

from rerandom import Enrolment
from rerandom.web.serving import accounts
from rerandom.web.serving.server import create_app

PASSWORD = "three unrelated words"
ARMS = ("placebo", "verum")
KITS = """
title = "BP-LOWER"
id = "patient"
arms = ["placebo", "verum"]
strata = ["site"]
covariates = ["age"]
blinding = "kits"
list_size = 100
[fields]
site = { levels = ["North", "South"] }
age = { min = 18, max = 90 }
"""


def with_kits(folder):
    (folder / "protocol.toml").write_text(KITS)
    trial = Enrolment.start(folder / "trial", protocol=folder / "protocol.toml")
    for site in ("North", "South"):
        trial.supply(site, count=20)
    return trial


class Visitor:
    def __init__(self, app, address="127.0.0.1"):
        self.client = app.test_client()
        self.client.environ_base["REMOTE_ADDR"] = address
        self.get = self.client.get

    def csrf(self):
        return re.search(r'name="csrf" value="(.*?)"', self.get("/sign-in").text)[1]

    def post(self, path, **form):
        return self.client.post(path, data={"csrf": self.csrf(), **form})

    def enter(self, path, confirm="", **values):
        return self.post(path, confirm=confirm, **{f"value:{name}": each for name, each in values.items()})

    def sign_in(self, name, password=PASSWORD):
        return self.post("/sign-in", name=name, password=password)

    def is_in(self):
        return self.get("/").location != "/sign-in"


class Unit:
    """Whoever holds the folder."""

    def __init__(self, folder, **options):
        self.app, self.accounts = create_app(folder, **options), accounts.Accounts(folder)

    def person(self, role, site=None, name=None):
        visitor, link = Visitor(self.app), self.accounts.add(name or role, role, site, False, "unit")
        assert visitor.post(f"/welcome/{link}", password=PASSWORD, again=PASSWORD).status_code == 303
        return visitor

    def program(self, site=None, role="recruiter"):
        token = self.accounts.add(f"{role} program {site}", role, site, True, "unit")
        client, headers = self.app.test_client(), {"Authorization": f"Bearer {token}"}
        return lambda query="", **body: client.post(f"/api/participants{query}", json=body, headers=headers)
