import pytest

from pumpscope.errors import PumpscopeError
from pumpscope.secrets import read_secret


def test_a_secret_comes_from_one_place(monkeypatch, tmp_path):
    assert read_secret("PUMPSCOPE_TEST") is None
    (tmp_path / "secret").write_bytes(b"\xef\xbb\xbf two words\r\n")
    monkeypatch.setenv("PUMPSCOPE_TEST_FILE", str(tmp_path / "secret"))
    assert read_secret("PUMPSCOPE_TEST") == " two words"
    monkeypatch.setenv("PUMPSCOPE_TEST", "hush")
    with pytest.raises(PumpscopeError, match="are both set"):
        read_secret("PUMPSCOPE_TEST")


def test_a_secret_in_the_wrong_variable_is_not_shown(monkeypatch):
    monkeypatch.setenv("PUMPSCOPE_TEST_FILE", "hush")
    with pytest.raises(PumpscopeError, match="cannot be read") as failure:
        read_secret("PUMPSCOPE_TEST")
    assert "hush" not in str(failure.value)
