"""The runner shows what really ran, and stops at an example that does not do as its page says."""

import pytest
from PIL import Image

import rerandom
from tutorials.refresh import refresh


def refreshed(folder, text):
    page = folder / "page.md"
    page.write_text(text, "utf-8")
    refresh(page)
    return page.read_text("utf-8")


def test_output_is_replaced_removed_and_added_and_prose_is_kept(tmp_path):
    silent, printing = "```python\nx = 6\n```\n", "```python\nprint(x * 7)\n```\n"
    command, prose = "```sh\nls\nrerandom \\\n  --version\n```\n", "\nProse.\n\n```text\nkept\n```\n\n"
    output = "\n```output\n{}\n```\n".format
    fresh = refreshed(tmp_path, silent + output("stale") + printing + output("stale") + prose + command)
    assert fresh == silent + printing + output(42) + prose + command + output(
        f"rerandom {rerandom.__version__}"
    )
    assert refreshed(tmp_path, fresh) == fresh


def test_a_notice_is_shown_without_a_path(tmp_path):
    page = "```python\nimport rerandom, warnings\nwarnings.warn('Mind.', rerandom.RerandomWarning)\n```\n"
    assert refreshed(tmp_path, page) == page + "\n```output\nRerandomWarning: Mind.\n```\n"


def test_a_picture_is_the_one_that_the_page_saved(tmp_path):
    (tmp_path / "images").mkdir()
    code = "from PIL import Image\nImage.new('RGB', (3, 2), 'red').save('a.png')"
    refreshed(tmp_path, f"```python\n{code}\n```\n\n![Red](images/a.png)\n")
    with Image.open(tmp_path / "images/a.png") as picture:
        assert picture.convert("RGB").getcolors() == [(6, (255, 0, 0))]


@pytest.mark.parametrize(
    ("block", "error"),
    [
        ("sh\nrerandom verify nowhere", AssertionError),
        ("sh\nrerandom verify nowhere  # exits with 1", AssertionError),
        ("sh\nrerandom --version  # exits with 2", AssertionError),
        ("python\n1 / 0", ZeroDivisionError),
    ],
)
def test_a_failing_example_leaves_the_page_alone(block, error, tmp_path):
    text = f"```python\nprint(1)\n```\n\n```{block}\n```\n"
    with pytest.raises(error):
        refreshed(tmp_path, text)
    assert (tmp_path / "page.md").read_text("utf-8") == text
