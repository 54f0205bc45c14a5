"""Who may use a trial's desk. Passwords, links, tokens and sign-ins are kept only as hashes."""

import hashlib
import re
import secrets
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

from werkzeug.security import check_password_hash, generate_password_hash

from rerandom.enrolment.enrolment import Enrolment
from rerandom.enrolment.sites import named_site
from rerandom.errors import InputError, arg, suggestion
from rerandom.record.enrolment.backups import ACCOUNT, ACCOUNTS
from rerandom.record.enrolment.entries import Event
from rerandom.record.enrolment.seal import checked
from rerandom.record.enrolment.storage import is_enrolling

RECRUITER, INVESTIGATOR, PHARMACIST, COORDINATOR = "recruiter", "investigator", "pharmacist", "coordinator"
ROLES = RECRUITER, INVESTIGATOR, PHARMACIST, COORDINATOR
LINK, SIGN_IN, TOKEN = "link", "sign-in", "token"
LINK_DAYS = 7
_LIFE_SECONDS = {LINK: LINK_DAYS * 86_400, SIGN_IN: 12 * 3600, TOKEN: float("inf")}
_NAME = re.compile(r"\w[\w .@+'-]{0,62}(?<! )")
_SCHEMA = """
CREATE TABLE IF NOT EXISTS accounts (
    folded TEXT PRIMARY KEY, name TEXT, role TEXT, site TEXT, api INTEGER, disabled INTEGER, password TEXT
);
CREATE TABLE IF NOT EXISTS keys (hash TEXT PRIMARY KEY, kind TEXT, folded TEXT, expires REAL);
CREATE TABLE IF NOT EXISTS settings (name TEXT PRIMARY KEY, value TEXT);
"""
_SELECT = "SELECT name, role, site, api, disabled FROM accounts"


class Account(NamedTuple):
    name: str
    role: str
    site: str | None  # None for every site
    api: bool  # whether it is a program's, with a token and no password
    disabled: bool = False


class Accounts:
    """They are not part of the record, so no backup or saved allocation holds a password's hash."""

    def __init__(self, root: Path) -> None:
        self.root, self._enrolment = root.expanduser().absolute(), Enrolment(root)
        if not is_enrolling(self.root):
            raise InputError(f"Enrolment has not started in {root}. First run rerandom start on that folder.")
        self._path = self.root / ACCOUNTS
        self._path.touch(0o600)
        with self._open() as db:
            db.executescript(_SCHEMA)
            db.execute("INSERT OR IGNORE INTO settings VALUES ('cookies', ?)", (secrets.token_hex(32),))

    def listed(self) -> list[Account]:
        with self._open() as db:
            return [Account(*row) for row in db.execute(f"{_SELECT} ORDER BY folded")]

    def find(self, name: str) -> Account | None:
        return next((each for each in self.listed() if _folded(each.name) == _folded(name)), None)

    def add(self, name: str, role: str | None, site: str | None, api: bool, operator: str) -> str:
        """Its token, or the key of its one-time link."""
        if not _NAME.fullmatch(name):
            raise InputError(f"{name!r} cannot name an account. Use a person's name or e-mail address.")
        if found := self.find(name):
            raise InputError(f"There is an account {found.name!r} already, and a name is never used twice.")
        account = self._checked(Account(name, role or "", site, api))
        with self._changing(account, "added", operator) as db:
            db.execute("INSERT INTO accounts VALUES (?, ?, ?, ?, ?, ?, NULL)", (_folded(name), *account))
            return _issue(db, TOKEN if api else LINK, account)

    def change(self, account: Account, role: str | None, site: str | None, operator: str) -> Account:
        account = self._checked(account._replace(role=role or "", site=site))
        with self._changing(account, "given a new role or site", operator) as db:
            values = account.role, account.site, _folded(account.name)
            db.execute("UPDATE accounts SET role = ?, site = ? WHERE folded = ?", values)
        return account

    def reset(self, account: Account, operator: str) -> str:
        """A new token or link, which also brings back an account that was disabled."""
        with self._changing(account, "enabled again" if account.disabled else "reset", operator) as db:
            _revoke(db, account)
            return _issue(db, TOKEN if account.api else LINK, account)

    def disable(self, account: Account, operator: str) -> None:
        with self._changing(account, "disabled", operator) as db:
            _revoke(db, account, disabled=True)

    def set_password(self, account: Account, link: str, password: str) -> None:
        hashed = generate_password_hash(password)
        with self._changing(account, "password set", account.name) as db:
            if not db.execute("DELETE FROM keys WHERE hash = ?", (_hash(link),)).rowcount:
                raise InputError("This link has been used. Ask the trial unit for a new one.")
            _revoke(db, account, password=hashed)

    def sign_in(self, name: str, password: str) -> str | None:
        """The new sign-in's key. An unknown name takes as long to refuse as a wrong password."""
        query = "SELECT password FROM accounts WHERE folded = ?"
        with self._open() as db:
            [hashed] = db.execute(query, (_folded(name),)).fetchone() or [None]
            if not check_password_hash(hashed or _nobodys_hash(), password):
                return None
            db.execute("DELETE FROM keys WHERE expires < ?", (time.time(),))
            unchanged = db.execute(query, (_folded(name),)).fetchone() == (hashed,)  # not disabled meanwhile
            return _issue(db, SIGN_IN, account) if unchanged and (account := self.find(name)) else None

    def sign_out(self, key: str) -> None:
        with self._open() as db:
            db.execute("DELETE FROM keys WHERE hash = ?", (_hash(key),))

    def holder(self, kind: str, key: str) -> Account | None:
        query = f"{_SELECT} JOIN keys USING (folded) WHERE hash = ? AND kind = ? AND expires > ?"
        with self._open() as db:
            row = db.execute(query, (_hash(key), kind, time.time())).fetchone()
        return row and Account(*row)

    def setting(self, name: str, new: str | None = None) -> str | None:
        with self._open() as db:
            if new is not None:
                db.execute("INSERT OR REPLACE INTO settings VALUES (?, ?)", (name, new))
            return db.execute("SELECT max(value) FROM settings WHERE name = ?", (name,)).fetchone()[0]

    def log(self, action: str, entered: dict[str, str], operator: str) -> None:
        with checked(self.root, writes=True) as record:
            record.append([Event(action, {"entered": entered})], operator)

    def _checked(self, account: Account) -> Account:
        role, site, has_sites = account.role, account.site, self._enrolment.site_column is not None
        if role not in ROLES:
            raise InputError(f"{arg('role')} must say what the account may do. {suggestion(role, ROLES)}")
        if site is None:
            if has_sites and role in (RECRUITER, INVESTIGATOR):
                raise InputError(f"Each {role} works at one site. Say which, with {arg('site')}.")
            return account
        if role == COORDINATOR:
            raise InputError(f"A coordinator sees all sites. Leave out {arg('site')}.")
        if not has_sites:
            raise InputError(
                f"This trial has no column of sites, so an account sees everyone. Leave out {arg('site')}, "
                "or start a trial whose protocol names that column with the key 'site'."
            )
        with checked(self.root) as record:
            return account._replace(site=named_site(record, site))

    @contextmanager
    def _changing(self, account: Account, change: str, operator: str) -> Iterator[sqlite3.Connection]:
        """A change takes effect only once it is in the trial's log."""
        entered = {"account": account.name, "change": change, "role": account.role}
        entered |= ({"site": account.site} if account.site else {}) | ({"for": "API"} if account.api else {})
        with self._open() as db:
            yield db
            self.log(ACCOUNT, entered, operator)

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(self._path, 30)) as db, db:
            yield db


def _issue(db: sqlite3.Connection, kind: str, account: Account) -> str:
    key, expires = secrets.token_hex(24), time.time() + _LIFE_SECONDS[kind]
    db.execute("INSERT INTO keys VALUES (?, ?, ?, ?)", (_hash(key), kind, _folded(account.name), expires))
    return key


def _revoke(
    db: sqlite3.Connection, account: Account, disabled: bool = False, password: str | None = None
) -> None:
    folded = _folded(account.name)
    db.execute("DELETE FROM keys WHERE folded = ?", (folded,))
    db.execute(
        "UPDATE accounts SET disabled = ?, password = ? WHERE folded = ?", (disabled, password, folded)
    )


def _folded(name: str) -> str:
    return name.strip().casefold()


def _hash(key: str) -> str:
    """A key is random and long, so it needs neither a salt nor a slow hash."""
    return hashlib.sha256(key.encode()).hexdigest()


@cache
def _nobodys_hash() -> str:
    return generate_password_hash(secrets.token_hex())
