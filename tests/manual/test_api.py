"""The public names: their docstrings' examples, and what a user's type checker sees."""

import copy
import dataclasses
import doctest
import inspect
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import spdefem as sf

ROOT = Path(__file__).parents[2]
NAMES = sorted(set(sf.__all__) - {"__version__"})


@pytest.mark.parametrize("name", NAMES)
def test_the_examples_of(name, tmp_path, monkeypatch):
    """An example may use `sf` and `np`, and write to the working folder."""
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.SpdefemWarning)
        for examples in doctest.DocTestFinder().find(getattr(sf, name), globs={"sf": sf, "np": np}):
            runner.run(examples, out=report.append)
    assert not runner.failures, "".join(report)


def own_fields(cls):
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    return [field for field in fields if field.name in cls.__annotations__ and field.name[0] != "_"]


def missing_sections(item):
    """What a docstring lacks. A class that only spdefem makes lists attributes, not arguments."""
    text = inspect.cleandoc(item.__doc__ or "")
    has = set(re.findall(r"^(\w+):$", text, re.MULTILINE))
    needs, described = {"Examples"}, set(re.findall(r"^    (\w+):", text, re.MULTILINE))
    if inspect.isfunction(item):
        signature = inspect.signature(item)
        needs |= {"Args", "Raises", *signature.parameters}
        needs |= set() if signature.return_annotation is None else {"Returns"}
    elif "Args" in has:
        needs |= {"Raises", *inspect.signature(item).parameters}
    elif not issubclass(item, Exception):
        needs |= {"Attributes", *(field.name for field in own_fields(item))}
    return needs - has - described


@pytest.mark.parametrize("name", NAMES)
def test_the_docstring_of(name):
    item = getattr(sf, name)
    assert re.match(r"[^\n]+\.\n\n", item.__doc__), "it opens with one sentence"
    assert not missing_sections(item)
    if inspect.isfunction(item) and "comm" in inspect.signature(item).parameters:
        assert "ollective" in item.__doc__


def test_the_manual_lists_every_public_name_once():
    pages = "".join(page.read_text() for page in [*ROOT.glob("docs/api/*"), ROOT / "docs/api.md"])
    assert sorted(re.findall(r"^::: spdefem\.(\w+)", pages, re.MULTILINE)) == NAMES


def test_models_surfaces_and_parts_cannot_be_changed():
    points, rows = np.eye(3), np.array([[0, 1, 2]])
    surface = sf.Surface(points, {"tri3": rows})
    part = sf.Part(surface, points[0] + 1, points[1], drift=points)
    model = sf.Model({"offset": sf.Field(tau=3, eta=0.01, modulation=sf.Modulation())})
    points[:], rows[:] = 7, 0
    assert surface.cells["tri3"].tolist() == [[0, 1, 2]] and surface.points.max() == 1
    assert part.offset.max() == part.drift.max() == 1
    for array in (surface.points, surface.cells["tri3"], surface.normals, part.offset, part.points):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    for mapping in (surface.cells, model.fields, copy.deepcopy(surface).cells):
        with pytest.raises(TypeError):
            mapping["other"] = None
    for item in (surface, part, model):
        with pytest.raises(dataclasses.FrozenInstanceError):
            item.unit = "m"
    assert hash(model) == hash(model.in_unit("mm"))


def test_importing_the_package_loads_nothing_heavy(python):
    done = python("-c", "import sys, spdefem; spdefem.__version__; print(*sys.modules)")
    assert "spdefem.support.version" in done.stdout.split()
    assert not {"numpy", "scipy", "mpi4py", "matplotlib"} & set(done.stdout.split())


MISTAKES = """\
import spdefem as sf
sf.cylindre(diameter=170, length=581, spacing=4)
model: sf.Model = sf.select("scan.vtu")
sf.loglik(sf.load_model("model.json"), "scan.vtu", likelihood="exact")
next(sf.sample(model, sf.panel(width=1, height=1, spacing=1))).thicknes
sf.read_surface("part.inp", unit="inch")
"""
# Reading these libraries' own annotations would treble the time.
SETTINGS = """\
[mypy]
ignore_missing_imports = true
check_untyped_defs = true
[mypy-matplotlib.*,pyvista.*,dolfinx.*,ufl.*,petsc4py.*,scipy.*,laspy.*,pypcd4.*,jinja2.*]
follow_imports = skip
follow_imports_for_stubs = true
"""


def test_mypy_finds_a_user_s_mistakes_and_none_in_the_manual_or_the_demos(python, tmp_path):
    (tmp_path / "mypy.ini").write_text(SETTINGS)
    (tmp_path / "mistakes.py").write_text(MISTAKES)
    (tmp_path / "names.py").write_text(
        "import spdefem as sf\n" + "".join(f"reveal_type(sf.{name})\n" for name in NAMES)
    )
    for demo in ROOT.glob("demos/*.py"):
        (tmp_path / demo.name).write_text(demo.read_text())
    for page in (ROOT / "README.md", ROOT / "docs/tutorial.md"):
        blocks = re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
        (tmp_path / f"{page.stem.lower()}.py").write_text("\n".join(blocks))

    printed = python("-m", "mypy", ".", cwd=tmp_path).stdout
    assert re.findall(r"^(\S+): error: .*\[(.*)\]$", printed, re.MULTILINE) == [
        ("mistakes.py:2", "attr-defined"),
        ("mistakes.py:3", "assignment"),
        ("mistakes.py:4", "arg-type"),
        ("mistakes.py:5", "attr-defined"),
        ("mistakes.py:6", "arg-type"),
    ], "\n".join(line for line in printed.splitlines() if ": note:" not in line)
    revealed = re.findall(r'Revealed type is "(.*)"', printed)
    assert len(revealed) == len(NAMES)
    assert "Any" not in revealed
