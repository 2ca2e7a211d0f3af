import pytest

from chipdask.errors import InputError
from chipdask.store import redact, reserve


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("s3://KEY:se/cret@lake/day", "s3://***@lake/day"),
        ("ftp://ann:p@ss@lake/day", "ftp://***@lake/day"),
        ("https://token@lake/day", "https://***@lake/day"),
        (
            "zip::https://lake/a.zip?X-Amz-Signature=f00 failed",
            "zip::https://lake/a.zip?*** failed",
        ),
    ],
)
def test_urls_lose_their_secrets(text, shown):
    assert redact(text) == shown


@pytest.mark.parametrize(
    "text",
    [
        "s3://lake/date=2024-01-0?/*.parquet",
        "s3://lake/day-?/hour=1/*.parquet",
        "abfs://container@account.dfs.core.windows.net/day",
        "http://127.0.0.1:9000/lake/ann@example.org.csv",
        "tcp://127.0.0.1:8786",
        "ann@example.org wrote at 10:30",
    ],
)
def test_other_text_is_untouched(text):
    assert redact(text) == text


def test_quoted_credentials_are_masked(monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "from-the-environment")
    options = {"client_kwargs": {"aws_session_token": "from-the-options"}, "region": "eu-west-1"}
    text = "from-the-environment from-the-options eu-west-1"
    assert redact(text, options) == "*** *** eu-west-1"


def test_errors_hold_no_secret():
    with pytest.raises(InputError) as raised, reserve("nosuch://ann:hunter2@lake/result"):
        pass
    assert "hunter2" not in str(raised.value) and raised.value.__suppress_context__
