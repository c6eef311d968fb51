"""What can be checked on every page of the manual. The guides are run in test_guides.py."""

import re
from importlib import import_module

import pytest
from support import CHECKOUT

from habeas.cli.app import COMMANDS

PAGES = sorted([*CHECKOUT.glob("*.md"), *CHECKOUT.glob("docs/*.md")])
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def anchors(page):
    prose = re.sub(r"(?ms)^```.*?^```", "", page.read_text())
    titles = re.findall(r"(?m)^#+ (.*)", prose)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@every_page
def test_each_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (file, anchor)


@every_page
def test_each_command_has_the_options_that_it_is_shown_with(page):
    text = page.read_text().replace("\\\n", " ")
    for name, rest in re.findall(rf"habeas ({'|'.join(COMMANDS)})\b([^\n`&|\"]*)", text):
        command = import_module(f"habeas.cli.{name}").command
        known = {option for parameter in command.params for option in parameter.opts}
        assert set(re.findall(r" (--[a-z-]+)", rest.partition(" -- ")[0])) <= known, (name, rest)


def test_the_readme_leads_to_every_page():
    readme = (CHECKOUT / "README.md").read_text()
    assert [
        page for page in CHECKOUT.glob("docs/*.md") if f"(docs/{page.name})" not in readme
    ] == []
