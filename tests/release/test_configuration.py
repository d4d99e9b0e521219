"""A configuration file that release b9f6088 took must always be taken, and mean the same."""

import json

from tests.release import configuration


def test_the_file_passes_its_check(cli, tmp_path):
    checked = cli("watch", "--config", configuration.write(tmp_path), "--check")
    assert checked.status == 0, checked


def test_the_file_has_the_same_effects(tmp_path):
    assert configuration.effects(tmp_path) == json.loads(configuration.EFFECTS.read_text())
