import pytest

from rerandom.web.serving import accounts


@pytest.fixture(autouse=True)
def quick_hashes(monkeypatch):
    real = accounts.generate_password_hash
    monkeypatch.setattr(accounts, "generate_password_hash", lambda text: real(text, "pbkdf2:sha256:1"))
