import os
import subprocess
from pathlib import Path

import pytest

from jaxinv._core.text import as_typed

AWKWARD = ["run", "my  run", "Anna's", "-v", "~", "$HOME", "a;b", "a&b (2)", "*", "#1", "Arrenæs"]


@pytest.mark.skipif(os.name == "nt", reason="needs a POSIX shell")
@pytest.mark.parametrize("name", AWKWARD)
def test_a_typed_path_reaches_a_command_as_one_word_that_is_no_flag(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in (Path(name), tmp_path / name, tmp_path.parent / name):
        said = subprocess.check_output(f"printf '%s\\n' {as_typed(path)}", shell=True, text=True)
        (word,) = said.splitlines()
        assert Path(word).absolute() == path.absolute()
        assert not word.startswith("-")
