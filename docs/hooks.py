"""Give MkDocs the manual as it lies in the source folder, so that the same links work in both."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[1]
SOURCES = (
    "README.md",
    "CHANGELOG.md",
    "docs/*.md",
    "docs/*.png",
    "docs/site.*",
    "tutorials/*.md",
    "tutorials/images/*",
)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    theme = [each for each in files if each.src_dir != config.docs_dir]
    paths = [path.relative_to(ROOT).as_posix() for pattern in SOURCES for path in sorted(ROOT.glob(pattern))]
    return Files(
        theme + [File(path, str(ROOT), config.site_dir, config.use_directory_urls) for path in paths]
    )


def on_page_markdown(markdown: str, page: Page, **_: object) -> None:
    """Rank the reference first in a search, and the pages about rerandom itself last."""
    boosts = {"reference": 3, "python": 2, "CHANGELOG": 0.2, "architecture": 0.2, "benchmarks": 0.5}
    page.meta["search"] = {"boost": boosts.get(page.file.name, 1)}
