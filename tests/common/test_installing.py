"""Each system's layouts and advice, as far as another system can try them."""

import sys
from configparser import ConfigParser

import pytest

from mimo_cfo.common import installing, system
from mimo_cfo.common.desktop_entry import ICON, install_desktop_entry
from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.soapy import binding

THIS_PYTHON = "python{}.{}".format(*sys.version_info)


@pytest.fixture
def pretend(monkeypatch, tmp_path):
    def be(name, conda=False):
        monkeypatch.setattr(system, "NAME", name)
        monkeypatch.setattr(sys, "base_prefix", str(tmp_path / "python"))
        if conda:
            (tmp_path / "python/conda-meta").mkdir(parents=True)

    return be


@pytest.mark.parametrize(
    ("name", "conda", "binding_fix", "driver_fix"),
    [
        ("Linux", False, "sudo apt install python3-soapysdr", "Debian's advice"),
        ("Linux", True, "conda install -c conda-forge soapysdr", "soapysdr-module-lms7"),
        ("macOS", False, "brew install soapysdr", "brew install pothosware/pothos/limesuite"),
        ("Windows", False, "in a conda environment", "soapysdr-module-lms7"),
    ],
)
def test_the_advice_fits_the_system(pretend, name, conda, binding_fix, driver_fix):
    pretend(name, conda)
    advice = (
        installing.binding_advice(found=False),
        installing.driver_advice("lime", "Debian's advice"),
    )
    assert binding_fix in advice[0]
    assert driver_fix in advice[1]
    assert ("apt" in installing.qt_advice("libraries")) == ((name, conda) == ("Linux", False))


@pytest.mark.parametrize(
    ("name", "variable", "extension", "fits"),
    [
        ("macOS", "HOMEBREW_PREFIX", f"lib/{THIS_PYTHON}/site-packages/_SoapySDR.so", True),
        ("macOS", "HOMEBREW_PREFIX", "lib/python3.9/site-packages/_SoapySDR.so", False),
        ("Windows", "PROGRAMFILES", "PothosSDR/lib/python3.9/site-packages/_SoapySDR.pyd", False),
        ("Windows", "CONDA_PREFIX", "Lib/site-packages/_SoapySDR.cp39-win_amd64.pyd", False),
    ],
)
def test_the_binding_is_found_where_each_installer_puts_it(
    pretend, monkeypatch, tmp_path, name, variable, extension, fits
):
    pretend(name)
    monkeypatch.setenv(variable, str(tmp_path))
    (tmp_path / extension).parent.mkdir(parents=True)
    (tmp_path / extension).touch()
    _, found = next(binding._system_extensions())
    assert (found, binding._fits_this_python(found)) == (tmp_path / extension, fits)


def test_the_desktop_entry_starts_this_install_whatever_its_folder_is_called(monkeypatch, tmp_path):
    python = tmp_path / 'my "100%" $lab/python'
    monkeypatch.setattr(sys, "executable", str(python))
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "share"))
    entry, icon = install_desktop_entry()
    (parsed := ConfigParser(interpolation=None)).read(entry)
    fields = parsed["Desktop Entry"]
    assert fields["Exec"] == rf'"{tmp_path}/my \\"100%%\\" \\$lab/python" -m mimo_cfo rx'
    assert (icon.stem, icon.read_bytes()) == (fields["Icon"], ICON.read_bytes())
    assert entry == tmp_path / "share/applications/mimo-cfo.desktop"


def test_other_systems_are_told_what_to_do_instead_of_a_desktop_entry(pretend):
    pretend("Windows")
    with pytest.raises(InputError, match="make a shortcut"):
        install_desktop_entry()
