"""The folder that the page was started in, outside which nothing is read or written."""

import os
import re
import threading
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING

from flask import abort, current_app, request

from rerandom.errors import InputError
from rerandom.record.reports import free_names, numbered
from rerandom.web.jobs import Jobs
from rerandom.workflow import reviewing

if TYPE_CHECKING:
    from rerandom.web.drafts import FormDraft

MOST_UPLOAD_BYTES = 100 * 10**6
BLINDED = "blinded-"  # how the name of a blinded export starts
_UPLOADS = "uploads"
_NO_TRIAL = re.compile(rf"^{_UPLOADS}$|(^|/)\.[^/]")  # a record there is a copy, in which nobody may enrol
_FOLDER_NAME = re.compile(r"\w[\w .-]{0,79}")


class Workspace:
    """The folders on disk are the whole record. What is held here is only unfinished or made again."""

    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        self.jobs = Jobs()
        self.drafts: dict[str, FormDraft] = {}
        self.reviews: dict[str, reviewing.DesignCheck] = {}  # by the design's checksum
        self._uploading = threading.Lock()

    def path(self, name: str | Path) -> Path:
        """Links are followed before the check."""
        try:
            path = (self.root / name).resolve()
        except (ValueError, OSError, RuntimeError):
            abort(404)
        if not path.is_relative_to(self.root):
            abort(403, "That leads outside the folder in which rerandom app was started.")
        return path

    def name_of(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix()

    def shortened(self, message: str) -> str:
        return message.replace(f"{self.root}{os.sep}", "")

    def trials(self) -> list[Path]:
        """Down to the depth at which `rerandom demo` leaves its trial."""
        found = (
            each
            for pattern in reviewing.MARKERS
            for depth in range(3)
            for each in self.root.glob("*/" * depth + pattern)
        )
        folders = {each.parent for each in found if each.resolve().is_relative_to(self.root)}
        return sorted(each for each in folders if not _NO_TRIAL.search(self.name_of(each)))

    def trial(self, name: str) -> Path:
        folder = self.path(name)
        if not any((folder / marker).exists() for marker in reviewing.MARKERS):
            abort(404, f"There is no trial in {name!r}.")
        for each in (*folder.glob("*"), *folder.glob("*/*")):
            self.path(each)
        return folder

    def new_folder(self, name: str) -> Path:
        if not _FOLDER_NAME.fullmatch(name) or name.casefold() == _UPLOADS:
            raise InputError(
                f"{name!r} cannot name the trial's folder. Use letters, digits, spaces and hyphens."
            )
        folder = self.path(name)
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"The folder {name!r} is in use. Give the trial another name.")
        return folder

    def key_file(self, trial: str) -> Path:
        key = self.path(key_of(trial))
        if not key.exists() and any(self.path(trial).glob(f"{BLINDED}*")):
            raise InputError(
                f"A blinded list was made before, and its key {key} has been moved away. Put the key back "
                "first: a new key could give the arms other codes."
            )
        return key

    def offers_key(self, key: str | Path) -> bool:
        """Only that of a drawn trial's blinded list. Once a trial enrols, its desk may be blind."""
        drawn = (each for each in self.trials() if reviewing.stage(each) is reviewing.TrialStage.DRAWN)
        return any(self.path(key) == self.path(key_of(self.name_of(each))) for each in drawn)

    def free_name(self, stem: str) -> str:
        return free_names(self.root / stem)[0].name

    def keep(self, name: str, content: bytes) -> Path:
        """Keep an uploaded file, for the equivalent command to read. No other file is replaced."""
        safe = re.sub(r"[^\w .-]", "_", PureWindowsPath(name).name)[-60:].strip(" .-") or "table"
        folder = self.path(_UPLOADS)
        folder.mkdir(mode=0o700, exist_ok=True)
        with self._uploading:
            for path in numbered(folder / safe):
                if not os.path.lexists(path):
                    path.write_bytes(content)
                    break
                if path.is_file() and not path.is_symlink() and path.read_bytes() == content:
                    break
        return path

    def upload(self) -> Path:
        file = request.files.get("file")
        if file is None or not file.filename:
            raise InputError("No file was chosen. Choose one, or drop it on the box.")
        return self.keep(file.filename, file.read())


def key_of(trial: str) -> str:
    """The file with the blinded codes' key. It stays out of the trial's folder, which may be passed on."""
    return f"{'trial' if trial == '.' else trial}-key.csv"


def workspace() -> Workspace:
    return current_app.config["WORKSPACE"]


def named_trial() -> tuple[str, Path]:
    """The trial that the request's address names, and its folder."""
    folder = workspace().trial(request.args["trial"])
    return workspace().name_of(folder), folder
