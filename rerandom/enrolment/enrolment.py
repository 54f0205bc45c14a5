"""The public face of a trial that enrols over time.

Whatever loads numba is imported where it is used: one arrival must not wait for it.
"""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from rerandom.engines.sequential.growth import DEFAULT_RULE
from rerandom.enrolment import amendments, changes, kits, opening
from rerandom.enrolment.intake import Entered, table_of
from rerandom.enrolment.overview import ArrivalField, facts_of, fields_of, log_of
from rerandom.enrolment.review import Review, reviewed
from rerandom.enrolment.sites import all_sites, named_site, site_column
from rerandom.errors import InputError, announce, arg
from rerandom.model.arms import Arms
from rerandom.model.factors import Factors
from rerandom.options.enrolment import START
from rerandom.options.option import documents, either
from rerandom.options.protocol import LOOK
from rerandom.options.reading import READING
from rerandom.record.atomic import output_path
from rerandom.record.disclosure import disclosed, log_disclosure
from rerandom.record.enrolment import backups
from rerandom.record.enrolment.database import Record
from rerandom.record.enrolment.scheme import Scheme
from rerandom.record.enrolment.seal import checked
from rerandom.record.enrolment.storage import is_enrolling
from rerandom.record.trial_log import open_log
from rerandom.runtime.display import Summarized, Summary
from rerandom.runtime.operator import operator_name, reason_text
from rerandom.runtime.seeds import Seed
from rerandom.tables import Reading, Source
from rerandom.tables.protocol_file import read_protocol, takes_protocol
from rerandom.tables.values.identifiers import id_columns

if TYPE_CHECKING:
    from rerandom.allocation import Allocation
    from rerandom.analysis.monitoring.result import Look


class Enrolment(Summarized):
    """A trial that assigns people as they arrive, one at a time or in waves, and its record in a folder.

    `Enrolment.start` begins one, and ``Enrolment(folder)`` opens it again. A folder that ``rerandom assign``
    drew can be opened too: the first arrival continues it. Several programs may have a folder open at once.

    Examples:
        >>> enrolment = rerandom.Enrolment.start("ward", id="patient", covariates="age", strata="site")
        >>> list(enrolment.assign({"patient": "017", "age": 61, "site": "A"}).columns)
        ['patient', 'arm']
    """

    def __init__(self, folder: str | PathLike[str]) -> None:
        self._root = opening.root_of(folder)
        backups.clear_leftovers(self._root)
        if not is_enrolling(self._root):
            opening.check_drawn(folder)
        else:
            self._scheme  # noqa: B018  (a damaged record is refused at once)

    @cached_property
    def _scheme(self) -> Scheme:
        with opening.reading(self._root) as record:
            return record.scheme

    @classmethod
    @documents(START)
    @takes_protocol(START, later=READING)
    def start(
        cls,
        folder: str | PathLike[str],
        *,
        protocol: str | PathLike[str] | None = None,
        id: str | Sequence[str] | None = None,
        covariates: str | Sequence[str] | None = None,
        categorical: str | Sequence[str] | None = None,
        strata: str | Sequence[str] | None = None,
        cluster: str | None = None,
        arms: Arms | None = None,
        factors: Factors | None = None,
        weights: Mapping[str, float] | None = None,
        method: str = DEFAULT_RULE.name,
        max_chance: float | None = None,
        block_size: int | Sequence[int] | None = None,
        list_size: int | None = None,
        seed: Seed = None,
        key: str | PathLike[str] | None = None,
        operator: str | None = None,
        size: int | None = None,
    ) -> "Enrolment":
        """Begin a trial's record. Only what `amend` allows can be changed later.

        The arguments from `id` to `weights` are those of `Experiment`. A folder that has been drawn has
        settled them: start there only to choose how it is continued, with the arguments from `method` on.

        Args:
            folder: Where the record is kept. Whoever can read it can foretell arms, and is not blind.

        Returns:
            The enrolment. Print it to see the commitment to its secret, which can be registered.

        Example:
            >>> enrolment = rerandom.Enrolment.start("ward", id="patient", covariates="age", list_size=100)
            >>> len(enrolment)
            0
        """
        from rerandom.enrolment.starting import Start, Structure

        list_size = either("list_size", list_size, "size", size)
        planned = None if protocol is None else read_protocol(protocol)
        structure = Structure(id, covariates, categorical, strata, cluster, arms, factors, weights, planned)
        options = {"max_chance": max_chance, "block_size": block_size}
        start = Start(structure, method, options, list_size, seed, None if key is None else output_path(key))
        announce(opening.start(folder, start, operator))
        return cls(folder)

    def review(self, arrivals: Entered, **reading: Unpack[Reading]) -> Review:
        """Check an arrival or a wave as `assign` would, but assign nobody and write nothing.

        Returns:
            A named tuple: the ids that are ``new`` and those that are ``repeated``, the ``doubts`` that
            need confirming, and ``notices``. Each doubt has a ``kind``, ``column``, ``id`` and ``message``.

        Example:
            >>> enrolment = rerandom.Enrolment.start("ward", id="patient", covariates="age", list_size=100)
            >>> list(enrolment.review({"patient": "017", "age": 61}).new)
            ['017']
        """
        table = table_of(arrivals, self._scheme, reading)
        with opening.reading(self._root) as record:
            return reviewed(record, table).public

    def assign(
        self,
        arrivals: Entered,
        *,
        confirm: bool = False,
        operator: str | None = None,
        **reading: Unpack[Reading],
    ) -> pd.DataFrame:
        """Give each newcomer an arm, which is on the disk before it is returned and never changes.

        An id that has an arm already gets that arm again, with a notice of any values that differ.

        Args:
            arrivals: A mapping of columns to one person's values; or a path or a DataFrame, as one wave.
            confirm: Go on in spite of doubts, such as an unknown column, a likely misspelling or a far-out
                value. Without it they raise `InputError`, and nobody is assigned.
            operator: Who assigns, for the log. Default: the name that you are logged in under.
            **reading: Options for values that are ambiguous, such as ``decimal`` or ``date_order``.

        Returns:
            The id column and ``arm``, in the order given. With a key the arms are codes, and with kits the
            column is ``kit``.

        Example:
            >>> enrolment = rerandom.Enrolment.start("ward", id="patient", covariates="age", list_size=100)
            >>> list(enrolment.assign({"patient": "017", "age": 61}).columns)
            ['patient', 'arm']
        """
        table = table_of(arrivals, self._scheme, reading)
        with opening.writing(self._root, operator) as record:
            given, notices = changes.assign(record, table, confirm, operator_name(operator))
            heading = "kit" if record.protocol.has_kits else "arm"
        announce(notices)
        ids = id_columns(self._scheme.id_name, np.array(list(given), dtype=object))
        return pd.DataFrame(
            {name: list(each) for name, each in ids.items()} | {heading: list(given.values())}
        )

    def correct(
        self,
        id: str | int | Sequence[str | int],
        values: Mapping[str, Any],
        *,
        reason: str,
        confirm: bool = False,
        operator: str | None = None,
        **reading: Unpack[Reading],
    ) -> None:
        """Record the right values of some columns. The arm stands, and the log keeps the wrong values too.

        Table 1 and the analysis then use the right ones. The other arguments are those of `assign`.

        Example:
            >>> enrolment = rerandom.Enrolment.start("ward", id="patient", covariates="age", list_size=100)
            >>> arms = enrolment.assign({"patient": "017", "age": 61})
            >>> enrolment.correct("017", {"age": 16}, reason="digits swapped")
        """
        with opening.writing(self._root, operator) as record:
            notices = changes.correct(
                record, id, values, reason_text(reason), confirm, operator_name(operator), reading
            )
        announce(notices)

    def withdraw(
        self, id: str | int | Sequence[str | int], *, reason: str, operator: str | None = None
    ) -> None:
        """Record that someone has left, or was enrolled in error. They keep their arm in the analysis.

        Example:
            >>> enrolment = rerandom.Enrolment.start("ward", id="patient", covariates="age", list_size=100)
            >>> arms = enrolment.assign({"patient": "017", "age": 61})
            >>> enrolment.withdraw("017", reason="ineligible")
        """
        with opening.writing(self._root, operator) as record:
            notices = changes.withdraw(record, id, reason_text(reason), operator_name(operator))
        announce(notices)

    def slip(self, id: str | int | Sequence[str | int]) -> kits.Slip:
        """What to print for one participant. It shows no more than `assign` does.

        Returns:
            A named tuple: ``trial``, ``id``, ``site``, ``time``, ``operator``, ``kit``, ``arm`` and
            ``withdrawn``. Whatever the trial lacks or hides is None.

        Example:
            >>> enrolment = rerandom.Enrolment.start("ward", id="patient", strata="site", list_size=100)
            >>> arms = enrolment.assign({"patient": "017", "site": "North"})
            >>> enrolment.slip("017").site
            'North'
        """
        with opening.reading(self._root) as record:
            return kits.slip(record, changes.enrolled(record, id))

    def supply(
        self, site: str | int | None = None, *, count: int, operator: str | None = None
    ) -> pd.DataFrame:
        """Add kits to a site's stock. They are given out at once, so supply them when they can be there.

        Returns:
            The packing list, for whoever fills the kits: ``kit`` and ``arm``. Keep it from all who are blind.

        Example:
            >>> with open("blind.toml", "w") as file:
            ...     print('blinding = "kits"', file=file)
            >>> enrolment = rerandom.Enrolment.start("ward", protocol="blind.toml", id="patient")
            >>> list(enrolment.supply(count=40).columns)
            ['kit', 'arm']
        """
        with self._with_kits(writes=True) as record:
            packed = kits.supply(record, named_site(record, site), count, operator_name(operator))
        return pd.DataFrame(packed, columns=["kit", "arm"])

    def packing_list(self, site: str | int | None = None, *, operator: str | None = None) -> pd.DataFrame:
        """Show again the kits that were supplied, to one site or to all. This is logged.

        Returns:
            The columns ``kit``, ``arm``, ``site`` and ``supply`` (its entry in the log).

        Example:
            >>> with open("blind.toml", "w") as file:
            ...     print('blinding = "kits"', file=file)
            >>> enrolment = rerandom.Enrolment.start("ward", protocol="blind.toml", id="patient")
            >>> len(enrolment.packing_list())
            0
        """
        with self._with_kits(writes=True) as record:
            name = None if site is None else named_site(record, site)
            what = f"the packing list of {name}" if name else "the packing list"
            log_disclosure(record, what, operator_name(operator))
            return kits.packing_list(record, name)

    def stock(self) -> pd.DataFrame:
        """How many kits each site has. It tells nothing by arm.

        Returns:
            The columns ``site``, ``supplied``, ``left``, ``low`` and ``can_enrol``.

        Example:
            >>> with open("blind.toml", "w") as file:
            ...     print('blinding = "kits"', file=file)
            >>> enrolment = rerandom.Enrolment.start("ward", protocol="blind.toml", id="patient")
            >>> enrolment.stock()["can_enrol"].tolist()
            [False]
        """
        with self._with_kits() as record:
            return kits.stock(record)

    def replace_kit(
        self,
        id: str | int | Sequence[str | int],
        *,
        reason: str,
        kit: str | int | None = None,
        operator: str | None = None,
    ) -> str:
        """Give someone another kit of their arm from their site's stock.

        If you name the `kit` that was lost, it is safe to repeat the request.

        Returns:
            The new kit's number.

        Example:
            >>> with open("blind.toml", "w") as file:
            ...     print('blinding = "kits"', file=file)
            >>> enrolment = rerandom.Enrolment.start("ward", protocol="blind.toml", id="patient")
            >>> packing, given = enrolment.supply(count=40), enrolment.assign({"patient": "017"})
            >>> enrolment.replace_kit("017", reason="broken") == given["kit"][0]
            False
        """
        with self._with_kits(writes=True) as record:
            person = changes.enrolled(record, id)
            new, notices = kits.replace_kit(record, person, kit, reason_text(reason), operator_name(operator))
        announce(notices)
        return new

    def unblind(
        self, id: str | int | Sequence[str | int], *, reason: str, operator: str | None = None
    ) -> str:
        """Reveal one participant's arm, once the reason and the `operator` who will see it are in the log.

        Returns:
            The arm's name.

        Example:
            >>> enrolment = rerandom.Enrolment.start("ward", id="patient", key="key.csv", list_size=100)
            >>> codes = enrolment.assign({"patient": "017"})
            >>> enrolment.unblind("017", reason="overdose") in ("control", "treatment")
            True
        """
        with opening.writing(self._root, operator) as record:
            person = changes.enrolled(record, id)
            notices = kits.unblind(record, person, reason_text(reason), operator_name(operator))
        announce(notices)
        return person.arm

    def screen(
        self,
        id: str | int,
        values: Mapping[str, Any] | None = None,
        *,
        reason: str,
        operator: str | None = None,
    ) -> None:
        """Record someone who was screened and not randomized, with any values such as the site.

        If they are randomized later under the same id, they no longer count as left out.

        Example:
            >>> enrolment = rerandom.Enrolment.start("ward", id="patient", covariates="age", list_size=100)
            >>> enrolment.screen("S041", reason="declined to take part")
        """
        with open_log(self._root, writes=True) as log:
            notices = amendments.screen(log, id, values or {}, reason_text(reason), operator_name(operator))
        announce(notices)

    def amend(
        self, protocol: str | PathLike[str], *, reason: str, operator: str | None = None
    ) -> tuple[str, ...]:
        """Log a new version of the whole protocol file. The arms and the method cannot change.

        Returns:
            What has changed, in words.

        Example:
            >>> enrolment = rerandom.Enrolment.start("ward", id="patient", covariates="age", list_size=100)
            >>> with open("protocol-2.toml", "w") as file:
            ...     print("sample_size = 240", file=file)
            >>> enrolment.amend("protocol-2.toml", reason="a larger grant")
            ('sample_size was not given, and is 240',)
        """
        new = read_protocol(protocol)
        with open_log(self._root, writes=True) as log:
            notices = list(amendments.about_monitoring(log, new))
            changed = amendments.amend(log, new, reason_text(reason), operator_name(operator))
        announce(
            notices if changed else ["The protocol says this already, so nothing was added to the record."]
        )
        return tuple(changed)

    def close(self, *, reason: str, operator: str | None = None) -> None:
        """End enrolment for good. Corrections, withdrawals, amendments and analyses can still be made.

        Example:
            >>> enrolment = rerandom.Enrolment.start("ward", id="patient", covariates="age", list_size=100)
            >>> enrolment.close(reason="no funding")
        """
        with open_log(self._root, writes=True) as log:
            notices = amendments.close(log, reason_text(reason), operator_name(operator))
        announce(notices)

    @documents(LOOK)
    def interim(
        self,
        outcomes: Source,
        *,
        final: bool = False,
        adverse_events: str | Sequence[str] | None = None,
        operator: str | None = None,
        **reading: Unpack[Reading],
    ) -> "Look":
        """Hold the protocol's primary analysis against its boundary. The look is logged before it is shown.

        The same data give the same look again, and spend nothing.

        Args:
            outcomes: A path or a DataFrame, with the ids and the outcomes so far.
            operator: Who takes the look, for the log.
            **reading: Options for a file that is ambiguous, such as ``sheet`` or ``decimal``.

        Returns:
            A `Look`, for the monitoring committee alone.

        Example:
            >>> import pandas as pd, pathlib
            >>> plan = "sample_size = 80\\nanalyses.primary.outcome = 'y'\\nmonitoring.looks = [0.5]"
            >>> _ = pathlib.Path("plan.toml").write_text(plan)
            >>> enrolment = rerandom.Enrolment.start("ward", id="id", protocol="plan.toml", list_size=1000)
            >>> arms = enrolment.assign(pd.DataFrame({"id": range(40)}))
            >>> enrolment.interim(arms[["id"]].assign(y=range(40))).fraction
            0.5
        """
        from rerandom.analysis.monitoring.looks import take_look
        from rerandom.analysis.monitoring.result import Look
        from rerandom.enrolment.starting import copied_together
        from rerandom.record.design_file import load

        draw: Any = load(self._root)
        name, run = operator_name(operator), copied_together(draw) * draw.plan.allocations.rotations
        found = take_look(
            draw,
            self._root,
            outcomes,
            final=final,
            adverse_events=adverse_events,
            reading=reading,
            run=run,
            operator=name,
        )
        disclosed(draw, "an interim analysis", name, again=False)
        announce(found.notices)
        return Look(found)

    def spirit(self, path: str | PathLike[str]) -> tuple[Path, Path]:
        """Write the protocol's text on sample size, randomization and blinding, for SPIRIT 2025.

        Returns:
            The page at `path`, and a restricted one beside it with what would help to predict an arm.

        Example:
            >>> enrolment = rerandom.Enrolment.start("ward", id="patient", covariates="age", list_size=100)
            >>> enrolment.spirit("spirit.html")[1].name
            'spirit-restricted.html'
        """
        from rerandom.planning.spirit import outline_of, write_spirit

        with open_log(self._root) as log:
            outline = outline_of(log)
        return write_spirit(path, outline)

    def log(self) -> pd.DataFrame:
        """The record, with a row for each entry. It shows no more of an arm than `assign` does.

        Returns:
            The columns ``entry``, ``time`` (UTC), ``operator``, ``action``, ``id``, ``arm``, ``wave``,
            ``values`` (as entered, in JSON), ``reason``, ``confirmed`` (doubts), ``version`` and ``hash``.
            With kits, ``arm`` is empty and there is a column ``kit``.

        Example:
            >>> enrolment = rerandom.Enrolment.start("ward", id="patient", covariates="age", list_size=100)
            >>> arms = enrolment.assign({"patient": "017", "age": 61})
            >>> len(enrolment.log())
            2
        """
        with opening.reading(self._root) as record:
            frame = log_of(record)
        if not is_enrolling(self._root):  # until it is continued, only the drawn folder's own log has hashes
            with open_log(self._root) as log:
                hashes = [each.hash for each in log.entries()]
            frame["hash"] = [*[None] * (len(frame) - len(hashes)), *hashes]
        return frame

    def backup(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Check the record, and copy it to one file. Others may be enrolling meanwhile.

        The copy holds the secret and every arm, so guard it as you do the folder.

        Example:
            >>> enrolment = rerandom.Enrolment.start("ward", id="patient", covariates="age", list_size=100)
            >>> enrolment.backup("copy.sqlite")
        """
        backups.back_up(self._root, output_path(path), overwrite)

    @classmethod
    def restore(cls, path: str | PathLike[str], folder: str | PathLike[str]) -> "Enrolment":
        """Put a backup in a new folder, or in the trial's own if its record is damaged or lost.

        A damaged record is set aside, and its later entries are kept if they are intact. A whole record that
        has all of the backup's entries is left as it is.

        Returns:
            The enrolment. Notices say what was done, and what you must do before anyone new is enrolled.

        Example:
            >>> enrolment = rerandom.Enrolment.start("ward", id="patient", covariates="age", list_size=100)
            >>> enrolment.backup("copy.sqlite")
            >>> rerandom.Enrolment.restore("copy.sqlite", "new-ward").head == enrolment.head
            True
        """
        if not isinstance(path, str | PathLike):
            raise InputError(f"{arg('path')} must name the backup's file, not {path!r}.")
        with opening.made(root := opening.root_of(folder)):
            notices = backups.restore(Path(path).expanduser(), root)
        announce(notices)
        return cls(root)

    @property
    def allocation(self) -> "Allocation":
        """Everyone so far, as an ordinary `Allocation`, once the record is checked.

        It is not blinded, so in a trial with kits each use is logged.
        """
        from rerandom.allocation import Allocation
        from rerandom.design import Design
        from rerandom.record.design_file import load

        saved: Any = load(self._root)
        draw = disclosed(saved, "the allocation")
        return Allocation(Design(draw.plan), draw)

    @property
    def fields(self) -> tuple[ArrivalField, ...]:
        """What an arrival should give: each column's ``name``, ``role``, ``kind`` and ``levels`` so far."""
        with opening.reading(self._root) as record:
            return tuple(fields_of(record))

    @property
    def blinded(self) -> bool:
        """Whether arms are hidden, by kits or by the codes of a `key`."""
        with opening.reading(self._root) as record:
            return record.scheme.blinded

    @property
    def has_kits(self) -> bool:
        """Whether people are given numbered kits, as they are if the protocol has ``blinding = "kits"``."""
        return is_enrolling(self._root) and self._scheme.protocol.has_kits

    @property
    def site_column(self) -> str | None:
        """The column that holds the sites, if there is one."""
        return site_column(self._scheme)

    @property
    def sites(self) -> tuple[str, ...]:
        """The sites that are declared, have been supplied or have been entered."""
        with opening.reading(self._root) as record:
            return tuple(all_sites(record))

    @property
    def head(self) -> str | None:
        """The last entry's hash, which covers the whole record. None for a draw with nothing logged."""
        with open_log(self._root) as log:
            return log.head if isinstance(log, Record) or log.entries() else None

    @property
    def protocol(self) -> str:
        """The text of the protocol file, as last amended. It is empty if the trial has none."""
        with open_log(self._root) as log:
            return log.protocol.text

    def __len__(self) -> int:
        """How many have been assigned, those who withdrew included."""
        with opening.reading(self._root) as record:
            return record.n_people

    def __bool__(self) -> bool:
        return True

    def _summary(self) -> Summary:
        with opening.reading(self._root) as record:
            return Summary("Enrolment", tuple(facts_of(record, is_enrolling(self._root))))

    def _with_kits(self, *, writes: bool = False) -> AbstractContextManager[Record]:
        if not self.has_kits:
            raise InputError('This trial has no kits. They need blinding = "kits" in its first protocol.')
        return checked(self._root, writes=writes)
