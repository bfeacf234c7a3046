import re
from pathlib import Path

import numpy as np
import pytest
from manual import run_page

import fletcher_lc as fl
from fletcher_lc._scipy import options as _options

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@each_page
def test_examples_print_what_the_page_says(page):
    assert run_page(page) == page.read_text(encoding="utf-8").count("```python")


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\(([^):#]*)#?([^):]*)\)", page.read_text(encoding="utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_reference_names_everything_public():
    result = fl.minimize(lambda x: x @ x, np.ones(1), history=True)
    members = [name for name in vars(fl.Workspace) if not name.startswith("_")]
    names = {*fl.__all__, *fl.Status.__members__, *_options._KNOWN, *result, *members}
    names.update(fl.least_squares(lambda x: x, np.ones(1)))
    for kind in (fl.SolveResult, fl.BatchResult, fl.Solution, fl.GradientCheck, fl.FitResult):
        names.update(kind._fields)
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert names <= set(re.findall(r"`(?:fl\.)?(\w+)", reference))
