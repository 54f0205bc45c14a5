"""Tables for a paper, as the programs that open them lay them out."""

import re
import shutil
import subprocess

import docx
import pytest

from rerandom.record.table_files import export_tables
from rerandom.report.page import PageTable
from tests.report.exported import compiled

NOTE = "A note that is much longer than any of these tables is wide. " * 5 + "It ends here."
USUAL = PageTable(
    [
        ["", "N", "Missing", "Estimate", "Std.\nerror", "95% interval", "p", "Adj.\np"],
        ["Weight at 12 months: mean difference"],
        ["treatment - control", "88", "8", "-0.888", "0.188", "-1.288 to -0.488", "<0.0001", "0.0888"],
    ],
    "Usual",
    indents=[0, 1],
    notes=[NOTE],
)
WIDE = PageTable(
    [
        ["Characteristic", *(f"WOMEN_{arm}\n(N = 10,000)" for arm in range(6))],
        ["Household_consumption, mean (SD)", *(f"-1,234,56{arm} (888,88{arm})" for arm in range(6))],
    ],
    "Wide",
)


def words_of(table):
    return {word for row in table.rows for cell in row for word in cell.split()}


@pytest.mark.slow
def test_no_number_or_word_is_split_and_a_sheet_prints_on_one_page(tmp_path):
    if not (shutil.which("soffice") and shutil.which("pdftotext")):
        pytest.skip("needs LibreOffice and pdftotext")
    files = {"usual.docx": [USUAL], "wide.docx": [WIDE], "sheets.xlsx": [USUAL, WIDE]}
    for name, tables in list(files.items()):
        export_tables(tables, tmp_path / name, overwrite=False)
        for font in ("DejaVu Serif", "DejaVu Sans", "A Font That Nobody Has") * name.endswith(".docx"):
            document = docx.Document(tmp_path / name)
            document.styles["Normal"].font.name = font
            document.save(tmp_path / f"{font} {name}")
            files[f"{font} {name}"] = tables
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    convert = ["soffice", profile, "--headless", "--convert-to", "pdf", *files]
    subprocess.run(convert, cwd=tmp_path, check=True, capture_output=True, timeout=300)
    for name, tables in files.items():
        pdf = (tmp_path / name).with_suffix(".pdf")
        pages = subprocess.check_output(["pdftotext", "-layout", pdf, "-"], encoding="utf-8").split("\f")[:-1]
        for table, page in zip(tables, pages, strict=True):
            assert words_of(table) <= set(page.replace("−", "-").split()), name
            assert " ".join(table.notes) in " ".join(page.split()), name


def test_latex_has_labels_and_readable_type(tmp_path):
    export_tables([USUAL, WIDE], path := tmp_path / "my results.tex", overwrite=False)
    source, text = path.read_text("utf-8"), compiled(path)
    labels = re.findall(r"\\label\{(.*?)\}", source)
    assert labels[:2] == ["tab:my-results-usual", "tab:my-results-wide"]
    assert len(set(labels)) == source.count(r"\caption") and not re.search("tiny|scriptsize", source)
    assert "Table 2: Wide (continued)" in text and all(f"888,88{arm}" in text for arm in range(6))
