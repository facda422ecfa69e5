"""One meaning for each class's name, and settings named in one way below the faces."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.settings import SETTINGS, as_flags
from mimo_cfo.hw_profiles.loader import load_profile, with_settings

PACKAGE = Path(__file__).parents[1] / "mimo_cfo"
TREES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")}


def test_no_two_classes_share_a_name():
    names = Counter(n.name for t in TREES.values() for n in t.body if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_message_from_the_core_names_a_flag():
    flags = "|".join(setting.flag for setting in SETTINGS.values())
    writes_commands = {"settings.py", "command_line.py"}
    found = [
        f"{path.name}: {node.value}"
        for path, tree in TREES.items()
        if path.parent.name != "cli" and path.name not in writes_commands
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
        if re.search(rf"({flags})\b", re.sub(r"`[^`]* [^`]*`", "", node.value))
    ]
    assert found == []


def test_the_terminal_words_a_setting_as_its_flag_and_leaves_other_text():
    assert as_flags("Use `n_rx=1`, `bare=True` or `rx_gain_db`.") == (
        "Use --n-rx 1, --bare or --rx-gain."
    )
    for text in ("Run `mimo-cfo doctor`.", "A lone ` mark", "`n_rx"):
        assert as_flags(text) == text


@pytest.mark.parametrize("setting", [s for s in SETTINGS.values() if s.key and s.limits])
def test_a_profile_has_the_limits_of_the_setting(setting):
    high = setting.limits[1]
    assert with_settings(load_profile("b210"), {setting.name: high})
    for refuse in (setting.parse, lambda v: with_settings(load_profile("b210"), {setting.name: v})):
        with pytest.raises(InputError):
            refuse(high + 1)
