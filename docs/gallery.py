"""A MkDocs hook that runs each script in examples/ and makes a page of what it prints and draws.

A script takes the folder for its figures as its argument. The first paragraph of its docstring is
the page's title. Results stay in build/gallery until the script changes, or that folder is deleted.
"""

import ast
import logging
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES, RESULTS = ROOT / "examples", ROOT / "build" / "gallery"
DATA = Path(os.environ.get("SPATIOHAWKES_DATA", ROOT.parent / "shared" / "data")).resolve()

log = logging.getLogger("mkdocs.hooks.gallery")


class Example(NamedTuple):
    name: str
    title: str
    introduction: str
    code: str

    @classmethod
    def read(cls, script: Path) -> "Example":
        source = script.read_text(encoding="utf-8")
        module = ast.parse(source)
        if not (docstring := ast.get_docstring(module)):
            raise PluginError(f"{script} needs a docstring, which introduces its page.")
        title, _, introduction = docstring.partition("\n\n")
        code = "\n".join(source.splitlines()[module.body[0].end_lineno :]).strip()
        return cls(script.stem, " ".join(title.split()), introduction, code)

    @property
    def label(self) -> str:
        return self.name.replace("_", " ").capitalize()

    def made(self, pattern: str) -> list[Path]:
        """Its files, in the order in which it wrote them."""
        return sorted((RESULTS / self.name).glob(pattern), key=lambda path: path.stat().st_mtime)

    def run(self) -> str | None:
        """What it printed, or None if its data cannot be had here."""
        script, folder = EXAMPLES / f"{self.name}.py", RESULTS / self.name
        kept, printed = folder / "script.txt", folder / "printed.txt"
        if not (kept.exists() and kept.read_bytes() == script.read_bytes()):
            log.info("Running %s", script.name)
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)
            done = subprocess.run(
                [sys.executable, script, folder],
                cwd=ROOT,
                env=_environment(),
                capture_output=True,
                encoding="utf-8",
            )
            if done.returncode:
                shutil.rmtree(folder)
                if not _lacks_data(self.code, done.stderr):
                    raise PluginError(f"{script} failed:\n{done.stderr}")
                log.info("Its page has no results. %s", done.stderr.strip().splitlines()[-1])
                return None
            printed.write_text(done.stdout, encoding="utf-8")
            shutil.copyfile(script, kept)
        return printed.read_text(encoding="utf-8").rstrip()

    def page(self, printed: str | None) -> str:
        parts = [f"# {self.label}", f"**{self.title}**", self.introduction]
        if printed is None:
            parts.append(
                "*This page has no results, as the [data](../gallery.md#the-data) were out of "
                "reach when the manual was built.*"
            )
        parts += [f"![{path.stem}]({self.name}/{path.name})" for path in self.made("*.png")]
        parts += [f"[An interactive map]({self.name}/{path.name})" for path in self.made("*.html")]
        if printed:
            parts += ["## What it prints", f"```text\n{printed}\n```"]
        parts += ["## The script", f"Run it with `python examples/{self.name}.py`."]
        return "\n\n".join([*parts, f"```python\n{self.code}\n```\n"])

    def card(self) -> str:
        link = f"gallery/{self.name}.md"
        picture = [
            f'[![{self.label}](gallery/{self.name}/{path.name}){{width="420"}}]({link})'
            for path in self.made("*.png")[:1]
        ]
        return "\n\n".join([f"### [{self.label}]({link})", self.title, *picture])


def _examples() -> list[Example]:
    return [Example.read(script) for script in sorted(EXAMPLES.glob("[!_]*.py"))]


def _environment() -> dict[str, str]:
    mirror = {"SPATIOHAWKES_MIRROR": str(DATA / "upstream")} if (DATA / "upstream").is_dir() else {}
    settings = {"SPATIOHAWKES_DATA": str(DATA), "MPLBACKEND": "Agg", "PYTHONIOENCODING": "utf-8"}
    return mirror | dict(os.environ) | settings


def _lacks_data(code: str, errors: str) -> bool:
    """Whether a download failed, or the script needs the data folder and there is none."""
    return "InputError: Cannot fetch" in errors or (
        "SPATIOHAWKES_DATA" in code and not DATA.is_dir()
    )


def on_config(config: MkDocsConfig) -> None:
    (section,) = (entry["Gallery"] for entry in config.nav if "Gallery" in entry)
    section[1:] = [{example.label: f"gallery/{example.name}.md"} for example in _examples()]


def on_files(files: Files, config: MkDocsConfig) -> None:
    for example in _examples():
        page, place = example.page(example.run()), f"gallery/{example.name}"
        files.append(File.generated(config, f"{place}.md", content=page))
        for path in [*example.made("*.png"), *example.made("*.html")]:
            files.append(File.generated(config, f"{place}/{path.name}", abs_src_path=str(path)))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri != "gallery.md":
        return markdown
    return "\n\n".join([markdown, "## The examples", *(example.card() for example in _examples())])
