"""Each R gets an rpy2 that suits it, and no install unpacks one rpy2 over another. None of this starts R."""

import runpy
import site
from pathlib import Path

import pytest
from hatchling.metadata.core import ProjectMetadata
from hatchling.plugin.manager import PluginManager
from packaging.requirements import Requirement

from ltdr_bridge.backends.r import requirements

ROOT = Path(__file__).resolve().parents[2]
EXTRAS = {"4.2.2": "r", "4.3.3": "r", "4.4.3": "r", "4.5.0": "r-current", "4.6.1": "r-current", "4.10.0": "r-current"}
OLD = {"rpy2": "3.5.17"}
MIDDLE = {"rpy2": "3.6.6", "rpy2-rinterface": "3.6.5", "rpy2-robjects": "3.6.6"}
NEW = {"rpy2": "3.6.7", "rpy2-rinterface": "3.6.6", "rpy2-robjects": "3.6.5"}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Lays out the files that tell the versions of R and of the installed distributions."""

    def lay_out(r, installed):
        (tmp_path / "library" / "base").mkdir(parents=True)
        (tmp_path / "library" / "base" / "DESCRIPTION").write_text(f"Package: base\nVersion: {r}\n")
        for name, version in installed.items():
            folder = tmp_path / f"{name.replace('-', '_')}-{version}.dist-info"
            folder.mkdir()
            (folder / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
        monkeypatch.setenv("R_HOME", str(tmp_path))
        monkeypatch.setattr(requirements.sys, "prefix", str(tmp_path))
        monkeypatch.setattr(requirements, "_installed", installed.get)
        monkeypatch.setattr(site, "getsitepackages", lambda: [str(tmp_path)])
        monkeypatch.setattr(site, "getusersitepackages", lambda: str(tmp_path))

    return lay_out


def asked_for(extra, **environment):
    """The versions that the extra allows, as the build backend gives them to pip."""
    found = map(Requirement, ProjectMetadata(str(ROOT), PluginManager()).core.optional_dependencies[extra])
    return {each.name: each.specifier for each in found if not each.marker or each.marker.evaluate(environment)}


def allows(extra, installed):
    return all(name in installed and installed[name] in allowed for name, allowed in asked_for(extra).items())


@pytest.mark.parametrize(("version", "extra"), EXTRAS.items())
def test_the_remedies_and_the_test_command_name_the_extra_for_the_r_found(machine, version, extra):
    machine(version, {})
    assert requirements.r_version() == tuple(map(int, version.split(".")[:2]))
    assert requirements.install_rpy2().endswith(f'pip install ".[{extra}]"')
    assert requirements.match_rpy2().endswith(
        f'pip uninstall -y rpy2 rpy2-rinterface rpy2-robjects, and then: pip install --no-cache-dir ".[{extra}]"'
    )
    assert runpy.run_path(str(ROOT / "tests" / "run.py"))["r_extra"]() == extra
    assert (allows(extra, MIDDLE), allows(extra, NEW)) == (extra == "r", extra != "r")


def test_without_r_the_remedy_names_both_extras(monkeypatch, tmp_path):
    monkeypatch.setenv("R_HOME", str(tmp_path))
    assert requirements.r_version() is None
    assert '".[r]" for R 4.2 to 4.4' in requirements.install_rpy2() and ".[r-current]" in requirements.install_rpy2()


@pytest.mark.parametrize("minor", [2, 3, 4, 5, 6])
@pytest.mark.parametrize(
    ("installed", "unsuited", "cause"),
    [
        ({}, [], ""),
        (OLD, [6], "rpy2 3.5.17 is too old"),
        (MIDDLE, [6], "rpy2-rinterface 3.6.5 is too old"),
        (NEW, [2, 3, 4], "rpy2-rinterface 3.6.6 needs R 4.5"),
        (OLD | {"rpy2-rinterface": "3.6.5"}, [2, 3, 4, 5, 6], "rpy2 3.5.17 and rpy2-rinterface 3.6.5"),
        (OLD | {"rpy2-robjects": "3.6.6"}, [2, 3, 4, 5, 6], "rpy2 3.5.17 and rpy2-robjects 3.6.6"),
    ],
)
def test_a_conflict_has_its_cause_and_remedy(machine, minor, installed, unsuited, cause):
    machine(f"4.{minor}.1", installed)
    found = requirements.rpy2_conflict()
    if minor in unsuited:
        assert found.startswith(cause) and found.endswith(requirements.match_rpy2())
    else:
        assert found is None


@pytest.mark.parametrize("extra", ["r", "r-current"])
@pytest.mark.parametrize("installed", [{"rpy2": "3.5.8"}, OLD, MIDDLE, NEW])
def test_no_extra_crosses_between_the_two_layouts_of_rpy2(machine, extra, installed):
    machine("4.4.0", installed)
    asked, is_one_piece = asked_for(extra), len(installed) == 1
    assert ("3.5.17" in asked["rpy2"]) == is_one_piece
    if is_one_piece:
        assert list(asked) == ["rpy2"] and "3.6.0" not in asked["rpy2"]


@pytest.mark.parametrize(("python", "newest"), [("3.10", "0.11.2"), ("3.11", "1.1.0")])
def test_each_python_is_asked_for_an_rdata_that_it_can_install(python, newest):
    assert list(asked_for("io", python_version=python)["rdata"].filter(["0.11.2", "1.0.0", "1.1.0"])) == [newest]


def test_the_forests_come_from_their_author():
    remedy = requirements.install_package("LTRCforests")
    assert "github.com/weichiyao/TimeVaryingData_LTRCforests" in remedy and "install.R" not in remedy


def test_an_environment_with_its_own_r_is_to_be_activated(machine, tmp_path, monkeypatch):
    machine("4.2.2", NEW)
    for folder in ("conda-meta", "lib/R/library/base"):
        (tmp_path / "env" / folder).mkdir(parents=True)
    monkeypatch.setattr(requirements.sys, "prefix", str(tmp_path / "env"))
    for remedy in (requirements.rpy2_conflict(), requirements.install_r()):
        assert "conda activate" in remedy and "pip" not in remedy
    monkeypatch.setenv("R_HOME", str(tmp_path / "env" / "lib" / "R"))
    assert "activate" not in requirements.match_rpy2()
