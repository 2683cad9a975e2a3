import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("file.mod").write_text("var a; model; a = @{N}; end; simul(periods = 1);")
    exec("\n".join(examples(page)), {})
    assert "nan" not in capsys.readouterr().out.split()


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(
            r"\]\(([\w./-]+)#?([\w-]*)\)", page.read_text(encoding="utf-8")
        ):
            assert (page.parent / target).exists(), (page.name, target)
            if anchor:
                text = (page.parent / target).read_text(encoding="utf-8")
                assert anchor in [
                    re.sub(r"[^\w-]", "", h.lower().replace(" ", "-"))
                    for h in re.findall(r"(?m)^#+ (.*)", text)
                ]
