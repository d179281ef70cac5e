"""A MkDocs hook that puts the README, and the files that pages link to, on the site."""

from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    """Add the README as the first page, and what lies outside docs/."""
    outside = {"index.md": ROOT / "README.md", "CONTRIBUTING.md": ROOT / "CONTRIBUTING.md"}
    for path in (*ROOT.glob("conf/*"), *ROOT.glob("notebooks/*.ipynb")):
        outside[path.relative_to(ROOT).as_posix()] = path
    for name, path in outside.items():
        files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, **_):
    """On the site, the repository's root and docs/ are one folder."""
    return markdown.replace("](docs/", "](").replace("](../", "](")
