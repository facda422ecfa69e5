"""Put the dashboard in a Linux desktop's list of applications."""

import re
import sys
from pathlib import Path

from mimo_cfo.common import system
from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.common.outputs import write_file

ICON = Path(__file__).with_name("icon.svg")
ENTRY_NAME = "mimo-cfo"
"""By this name a desktop matches the window with its entry and icon."""


def install_desktop_entry() -> list[Path]:
    """Write the entry and its icon for this user, and return their paths."""
    from platformdirs import user_data_path

    if system.NAME != "Linux":
        raise InputError(
            f"Desktop entries are for Linux. On {system.NAME}, make a shortcut to `mimo-cfo rx`."
        )
    files = {
        user_data_path(f"applications/{ENTRY_NAME}.desktop"): _entry().encode(errors="replace"),
        user_data_path(f"icons/hicolor/scalable/apps/{ENTRY_NAME}.svg"): ICON.read_bytes(),
    }
    for path, content in files.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise MimoCfoError(f"Cannot write {path}: {error.strerror}.") from None
        write_file(path, content)
    return list(files)


def _entry() -> str:
    """It names this install by its full path, since a desktop's PATH is not a shell's."""
    script = Path(sys.executable).with_name("mimo-cfo")
    command = _quoted(script) if script.exists() else f"{_quoted(sys.executable)} -m mimo_cfo"
    return (
        "[Desktop Entry]\n"
        "Type=Application\n"
        "Name=mimo-cfo\n"
        "GenericName=MIMO-OFDM analyser\n"
        "Comment=Measure carrier frequency offset and link quality on software-defined radios\n"
        f"Exec={command} rx\n"
        f"Icon={ENTRY_NAME}\n"
        f"StartupWMClass={ENTRY_NAME}\n"
        "Terminal=false\n"
        "Categories=Science;Electronics;\n"
        "Keywords=SDR;radio;OFDM;CFO;\n"
    )


def _quoted(path: Path | str) -> str:
    """A desktop unescapes the line, then splits it as a shell would, then expands each `%`."""
    word = re.sub(r'["`$\\]', r"\\\g<0>", str(path)).replace("%", "%%")
    return '"' + word.replace("\\", "\\\\").replace("\n", "\\n") + '"'
