"""A MkDocs hook for the manual's links to files outside docs/, such as a configuration or the PLC's function block.

In the repository such a link works as it is. For the site, the file is copied in as text and the link leads to the
copy. A link to a file that does not exist is left alone, so that the strict build fails on it.
"""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from mkdocs.utils import get_relative_url

DOCS = Path(__file__).resolve().parent
UPWARD_LINK = re.compile(r"(?<=\]\()\.\./[^)#]+(?=\))")


def outside_files(page: File) -> dict[str, Path]:
    """Return the files outside docs/ that a page links to, by the link's text."""
    folder = (DOCS / page.src_uri).parent
    targets = {link: (folder / link).resolve() for link in UPWARD_LINK.findall(page.content_string)}
    return {link: path for link, path in targets.items() if path.is_file() and not path.is_relative_to(DOCS)}


def copy_uri(path: Path) -> str:
    return f"repository/{path.relative_to(DOCS.parent).as_posix()}.txt"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    linked = {path for page in files.documentation_pages() for path in outside_files(page).values()}
    for path in sorted(linked):
        files.append(File.generated(config, copy_uri(path), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    for link, path in outside_files(page.file).items():
        markdown = markdown.replace(f"]({link})", f"]({get_relative_url(copy_uri(path), page.file.src_uri)})")
    return markdown
