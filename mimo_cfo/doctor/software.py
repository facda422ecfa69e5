"""Check SoapySDR's binding, its driver modules, Qt and the compiler. No radio is searched for."""

from collections.abc import Iterator

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.installing import driver_advice
from mimo_cfo.common.qt_probe import qt_problem
from mimo_cfo.doctor.check import Check, Status
from mimo_cfo.jit.choice import TESTED_NUMBA, choose_compiler
from mimo_cfo.radio.soapy.drivers import driver_class
from mimo_cfo.radio.soapy.opening import load_drivers

_WITH_APT = "Run `scripts/setup --drivers` (or `sudo apt install soapysdr-module-all`)."
_NO_HARDWARE = {"remote", "null"}


def check_soapy(driver: str | None) -> Iterator[Check]:
    """`driver` is that of the radio named. Without one SoapySDR is optional, so nothing fails."""
    try:
        soapy, drivers, broken = load_drivers()
    except InputError as error:
        yield Check("SoapySDR", "fail" if driver else "warn", str(error))
        return
    facts = {"version": soapy.getLibVersion(), "drivers": drivers, "broken_modules": broken}
    yield Check("SoapySDR", "pass", f"Version {facts['version']}.", {"soapysdr": facts})
    for name in broken:
        yield Check(
            "Drivers",
            "warn",
            f"The module {name} does not load. Reinstall it, or rebuild it for SoapySDR's ABI "
            f"{soapy.getABIVersion()}.",
        )
    listed = ", ".join(f"{name} {version}".strip() for name, version in drivers.items())
    installed = f"Installed: {listed or 'none'}."
    if driver and driver not in drivers:
        advice = driver_advice(driver, driver_class(driver).installing)
        yield Check("Drivers", "fail", f"No driver is called {driver!r}. {installed} {advice}")
    elif not driver and not set(drivers) - _NO_HARDWARE:
        text = (
            f"{installed} A radio on this computer needs its own. {driver_advice(None, _WITH_APT)}"
        )
        yield Check("Drivers", "warn", text)
    else:
        yield Check("Drivers", "pass", installed)


def check_qt() -> Check:
    """A computer without a display is in order, but a Qt that cannot start on one is not."""
    problem = qt_problem()
    if problem is None:
        return Check("Dashboard", "pass", "Qt starts.")
    status: Status = "warn" if "display" in problem else "fail"
    return Check("Dashboard", status, f"{problem} `rx --no-gui` works without it.")


def check_compiler() -> Check:
    choice = choose_compiler()
    text, facts = str(choice), {"dsp": {"compiler": choice.name}}
    if choice.name == "plain":
        first, last = (".".join(map(str, series)) for series in TESTED_NUMBA)
        text += f" The own compiler is tested with Numba {first} to {last}."
    return Check("Compiler", "pass" if choice.name == "own" else "warn", text, facts)
