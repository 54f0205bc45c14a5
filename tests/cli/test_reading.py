import subprocess
import sys

import typer
from typer.testing import CliRunner

from rerandom.cli.flags import declared, takes
from rerandom.options.reading import READING
from rerandom.tables import Reading
from rerandom.tables.options import checked


def test_every_reading_option_has_the_flag_that_messages_name():
    app, seen = typer.Typer(), []

    @app.command()
    @declared
    @takes(reading=READING)
    def command(*, reading):
        seen.append(reading)

    flags = "--sheet A --encoding latin1 --delimiter tab --decimal comma --header-row 3 --date-order DMY"
    flags += " --where a=1"
    CliRunner().invoke(app, [*flags.split(), "--missing", "-99", "--missing", "", "--redcap-event", "e"])
    CliRunner().invoke(app, [])
    assert seen[0].keys() == Reading.__annotations__.keys()
    assert list(checked(seen[0]).values()) == [
        ["", "-99"],
        "A",
        3,
        ",",
        "dmy",
        "\t",
        "iso8859-1",
        "e",
        ["a=1"],
    ]
    assert seen[1] == {}


def test_the_options_import_nothing_slow():
    code = "import sys, rerandom.options; print({'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
