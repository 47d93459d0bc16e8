"""The manual's lists are complete, and its pages stand on their own."""

import re

import pytest
import typer

from survopt.interfaces.cli.app import app

from support.pages import PAGES
from support.shared import ROOT

# What a reader of the manual cannot open: a tracker's item, or a path outside the clone.
OUT_OF_REACH = re.compile(r"\b[Ii]ssues? #?\d+|(?<![\w.])/(?:work|tmp|home)/|\.\./shared")


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


def test_the_readme_links_every_page():
    readme = read("README.md")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_cites_nothing_out_of_reach(page):
    assert OUT_OF_REACH.findall(read(page)) == []


def test_every_command_and_flag_is_described():
    page = read("docs/command-line.md")
    described = {*re.findall(r"--[\w-]+", page), *re.findall(r"`survopt ([\w-]+)", page)}
    commands = typer.main.get_command(app).commands
    spellings = [{name} for name in commands] + [
        {*option.opts, *option.secondary_opts}
        for command in commands.values()
        for option in command.params
        if option.param_type_name == "option"
    ]
    assert sorted({min(names) for names in spellings if not names & described}) == []


def test_every_cited_source_is_among_the_references():
    def citations(text):
        """The last author and the year of each, as in "Lin and Ying's (1994)"."""
        pattern = r"\b([A-Z][\w-]+|and others)(?:'s)? \((19\d\d|20[0-2]\d)\)"
        return set(re.findall(pattern, " ".join(text.split())))

    sources = [*PAGES, *(ROOT / "src").rglob("*.py")]
    cited = set().union(*(citations(read(source)) for source in sources))
    listed = citations(read("docs/references.md"))
    years = {year for _, year in listed}
    missing = [
        (author, year)
        for author, year in sorted(cited - listed)
        if not (author == "and others" and year in years)  # the list spells those authors out
    ]
    assert not missing, f"add to docs/references.md: {missing}"
