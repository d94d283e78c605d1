"""Where a database is. No spelling of a password may reach a message, or become the name of a file."""

import re
from collections.abc import Mapping
from pathlib import Path

from simaka._base import UsageError

_KEYWORDS = re.compile(
    r"\s*(\w+\s*=\s*\w+\s+)*"
    r"(host|hostaddr|port|dbname|user|password|passfile|service|ssl\w+|\w+_timeout|application_name|options)\s*="
)
_PASSWORD = re.compile(r"(password|passwd|pwd)\s*[=:]", re.IGNORECASE)
_LIKE_A_URL = re.compile(r"^\W*postgres(ql)?(\+\w+)?:|^[^/\\]*:(?![/\\]).*@|[^/\\?]{2}:.*@", re.IGNORECASE | re.DOTALL)


def is_postgres(location: str) -> bool:
    """Tell PostgreSQL's URLs and keyword strings from the path of a file. Raises `UsageError` for what is neither."""
    if location.startswith(("postgresql://", "postgres://")):
        return True
    if "://" not in location and not _PASSWORD.search(location) and _exists(location):
        return False
    if _KEYWORDS.match(location):
        return True
    if "://" in location or _PASSWORD.search(location) or _LIKE_A_URL.search(location):
        raise UsageError(
            "the database must be a file's path, or a URL that begins with postgresql://, or keywords like host=NAME"
        )
    return False


def check_file_name(path: Path) -> None:
    """Refuse a database's location, or a piece of one, that was typed where a file's name belongs."""
    if not _exists(str(path)) and (_PASSWORD.search(str(path)) or _LIKE_A_URL.search(str(path))):
        raise UsageError("the backup must be a file. The database goes after --db, in quotes if it has spaces")


def check_parts(parts: Mapping[str, object]) -> None:
    """Refuse a location in which a piece of the password may have slipped into a part that error messages repeat."""
    shown = {name: str(value) for name, value in parts.items() if name not in ("password", "sslpassword")}
    if (
        any(_PASSWORD.search(value) or "://" in value for value in shown.values())
        or any("@" in value for name, value in shown.items() if name != "user")
        or re.search(r"[?=:]", shown.get("user", ""))
        or re.search(r"[?&]password=", str(parts.get("password")))
        or not re.fullmatch(r"[0-9,]*", shown.get("port", ""))
    ):
        raise malformed()


def malformed() -> UsageError:
    return UsageError(
        "the database's URL is malformed. In a password, write @ as %40, / as %2F, ? as %3F and % as %25. "
        "Between keywords put spaces, and a value with spaces goes in single quotes"
    )


def _exists(location: str) -> bool:
    try:
        return Path(location).exists()
    except (OSError, ValueError):
        return False
