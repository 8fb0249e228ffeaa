"""The manual's `sh` and `python` examples run, on a fake clock, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from fake_bench import FakeBench

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
TYPED_FILE = re.compile(r"^cat > (\S+) <<'(\w+)'\n(.*?)^\2\n", re.MULTILINE | re.DOTALL)


def name(page):
    return page.relative_to(ROOT).with_suffix("").as_posix().removeprefix("docs/")


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=name)
def test_examples(page, servolab, monkeypatch, tmp_path):
    for folder in ("examples", "hw_configs"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    FakeBench(monkeypatch, tmp_path)
    names = {"__name__": "example"}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(code, names)
            continue
        for file, _, content in TYPED_FILE.findall(code):
            Path(file).write_text(content, "utf-8")
        for line in TYPED_FILE.sub("", code).replace("\\\n", " ").splitlines():
            if words := shlex.split(line, comments=True):
                outcome = servolab(*words[1:])
                assert (words[0], outcome.status) == ("servolab", 0), f"{line}\n{outcome.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
