import socket
import subprocess
import sys

import pytest

from battery.errors import InputError
from master.gateway.web.tokens import find_token


def test_the_token_comes_from_the_given_file_then_the_environment_then_a_file_that_is_kept(tmp_path):
    (given := tmp_path / "given").write_text("f" * 16 + "\n")
    assert find_token(given, {"BMS_TOKEN": "e" * 16}, tmp_path) == "f" * 16
    assert find_token(None, {"BMS_TOKEN": "e" * 16}, tmp_path) == "e" * 16
    assert not (tmp_path / "token").exists()
    made = find_token(None, {}, tmp_path)
    assert find_token(None, {"BMS_TOKEN": ""}, tmp_path) == made
    (tmp_path / "token").unlink()
    assert find_token(None, {}, tmp_path) != made


@pytest.mark.parametrize("text", ["", "hunter2", "hunter2 hunter2 hunter2", "hunter2" * 40, "hunter2" + "é" * 16])
def test_an_unfit_token_is_refused_without_being_shown(tmp_path, text):
    (tmp_path / "token").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match="token") as refused:
        find_token(None, {}, tmp_path)
    assert "hunter2" not in str(refused.value).replace(str(tmp_path), "")


def test_a_part_that_cannot_run_ends_the_gateway_and_says_why(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        words = [sys.executable, "-m", "bms", "gateway", "--run-dir=.", "--state-dir=.", f"--listen={address}"]
        result = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 1
    assert result.stderr.splitlines()[-1].startswith(f"cannot listen on {address}: Address already in use.")
