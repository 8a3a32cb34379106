"""A Sphinx extension that makes a site of plain Markdown, so that no page needs a directive.

- The sidebar follows the front page: each `##` section is a group, with the pages that its list items begin
  with. A page that is not listed there is a warning.
- A link to a folder leads to the folder's README.md.
- A link to an HTML file opens it. Links to other files that are not pages download them.
"""

import re
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util.osutil import relative_uri
from sphinx.util.typing import ExtensionMetadata

LINK_TARGET = re.compile(r"(?<=\]\()[^)#\s]+(?=\))")
LISTED_PAGE = re.compile(r"^- \[([^]]+)\]\(([^)#]+)\.md\)", re.MULTILINE)


def add_sidebar(app: Sphinx, page: str, source: list[str]) -> None:
    """Append a hidden table of contents for each section of the front page."""
    if page != app.config.root_doc:
        return
    for section in source[0].split("\n## ")[1:]:
        heading = section.partition("\n")[0]
        entries = "\n".join(f"{title} <{target}>" for title, target in LISTED_PAGE.findall(section))
        if entries:
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {heading}\n\n{entries}\n```\n"


def link_folders_to_readmes(app: Sphinx, page: str, source: list[str]) -> None:
    """Point each link to a folder at its README.md, which is what a repository's viewer shows."""
    folder = (app.srcdir / page).parent

    def new_target(match: re.Match[str]) -> str:
        readme = f"{match[0].rstrip('/')}/README.md"
        return readme if (folder / readme).is_file() else match[0]

    source[0] = LINK_TARGET.sub(new_target, source[0])


def open_html_files(app: Sphinx, document: nodes.document, page: str) -> None:
    """Turn the download of an HTML file into a plain link to Sphinx's copy of it."""
    for link in list(document.findall(addnodes.download_reference)):
        if link.get("filename", "").endswith(".html"):
            address = relative_uri(app.builder.get_target_uri(page), f"_downloads/{link['filename']}")
            link.replace_self(nodes.reference("", "", *link.children, refuri=address, internal=True))


def write_entrance(app: Sphinx, error: Exception | None) -> None:
    """Write an index.html at the top of the site, which leads to the front page."""
    if error is None:
        front = f"{app.config.root_doc}.html"
        text = f'<!doctype html>\n<meta http-equiv="refresh" content="0; url={front}">\n'
        Path(app.outdir, "index.html").write_text(f'{text}<a href="{front}">The manual</a>\n', "utf-8")


def setup(app: Sphinx) -> ExtensionMetadata:
    """Connect the functions above to Sphinx's events."""
    app.connect("source-read", add_sidebar)
    app.connect("source-read", link_folders_to_readmes)
    app.connect("doctree-resolved", open_html_files)
    app.connect("build-finished", write_entrance)
    return {"parallel_read_safe": True}
