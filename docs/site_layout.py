"""A MkDocs hook that lays the site out as the repository is.

So the README is the home page, and every relative link works both on the site and on GitHub.
"""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
_SHOWN = (
    *("README.md", "CONTRIBUTING.md", "CITATION.cff", "LICENSE"),
    *(
        "docs/**/*.md",
        "docs/*.css",
        "docs/images/*",
        "notebooks/*.ipynb",
        "models/*.*",
        "solvers/*.*",
    ),
)
_BEFORE_THE_PLUGINS = 100


@event_priority(_BEFORE_THE_PLUGINS)
def on_files(files: Files, config: MkDocsConfig) -> Files:
    """The theme's files, and ours under their paths in the repository."""
    theme = [file for file in files if file.src_dir != config.docs_dir]
    paths = [path.relative_to(ROOT).as_posix() for shown in _SHOWN for path in ROOT.glob(shown)]
    ours = [File(path, str(ROOT), config.site_dir, config.use_directory_urls) for path in paths]
    return Files([*theme, *ours])


def on_page_content(html: str, **_: object) -> str:
    """Point the notebooks' links at pages. MkDocs does that only for links in Markdown files."""
    return re.sub(r'(href="\.\./docs/[\w-]+)\.md', r"\1.html", html)
