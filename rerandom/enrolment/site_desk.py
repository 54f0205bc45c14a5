"""An enrolment as one site may know it: no answer, doubt or refusal quotes another site's people."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rerandom.enrolment import changes, kits
from rerandom.enrolment.cache import Seen, read_seen
from rerandom.enrolment.intake import table_of
from rerandom.enrolment.overview import ArrivalField, fields_of
from rerandom.enrolment.review import Review, Sight, participant, reviewed
from rerandom.enrolment.sites import people_at, site_column
from rerandom.errors import InputError, announce
from rerandom.record.enrolment.database import Record
from rerandom.record.enrolment.entries import Participant
from rerandom.record.enrolment.seal import checked
from rerandom.tables import Table
from rerandom.tables.cells import as_text, fold, tidy
from rerandom.tables.values.categories import level_key


class OtherSite(InputError):
    """An arrival names a site other than the desk's."""


@dataclass(frozen=True)
class SiteDesk:
    root: Path
    site: str | None  # None in a trial without sites
    operator: str

    def fields(self) -> list[ArrivalField]:
        """All but the site, which is not the recruiter's to choose."""
        with checked(self.root) as record:
            found = fields_of(record, self._sight(record).seen)
            return [each for each in found if each.name != site_column(record.scheme)]

    def people(self) -> list[Participant]:
        with checked(self.root) as record:
            return [replace(each, arm="") for each in people_at(record, self.site)]

    def slip(self, id: str) -> kits.Slip | None:
        """None alike for an id that is another site's and for one that is nobody's."""
        with checked(self.root) as record:
            slip = (person := participant(record, id)) and kits.slip(record, person)
        return slip if slip and self._is_here(slip.site or "") else None

    def review(self, values: Mapping[str, Any]) -> Review:
        with checked(self.root) as record:
            return reviewed(record, self._table(record, values), self._sight(record)).public

    def assign(self, values: Mapping[str, Any], confirm: bool) -> tuple[kits.Slip, bool]:
        """The slip, and whether the person is new."""
        with checked(self.root, writes=True) as record:
            table, before = self._table(record, values), record.n_people
            [id], notices = changes.assign(record, table, confirm, self.operator, self._sight(record))
            result = kits.slip(record, changes.enrolled(record, id)), record.n_people > before
        announce(notices)
        return result

    def _is_here(self, site: str) -> bool:
        return self.site is None or level_key(site) == level_key(self.site)

    def _table(self, record: Record, values: Mapping[str, Any]) -> Table:
        scheme = record.scheme
        if column := site_column(scheme):
            named = [name for name in values if fold(name) == fold(column)]
            if not all(self._is_here(tidy(as_text(values[name]))) for name in named):
                raise OtherSite(f"This account enrols only at {self.site!r}.")
            values = {name: each for name, each in values.items() if name not in named} | {column: self.site}
        table = table_of(values, scheme, {})
        if scheme.joined_id and table.has(scheme.id_name):  # it could name another site
            raise InputError(f"Give each part of the id by itself, and not {scheme.id_name!r}.")
        return table

    def _sight(self, record: Record) -> Sight:
        people, whole = people_at(record, self.site), read_seen(record)
        seen = Seen(whole.kinds, whole.ignored, whole.date_orders)
        seen.add(record.scheme, [each.current for each in people], [each.cluster for each in people])
        return Sight({each.id for each in people}, {each.cluster for each in people}, seen)
