"""The configuration as programs see it."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Self

from simaka._base import UsageError
from simaka.aaa._config._reading import read_settings
from simaka.aaa._config._toml import Table, read_toml
from simaka.identity import ImsiPrivateKey, SuciPrivateKey
from simaka.store._internal import check_location


class Config:
    """The checked settings of an AAA server.

    Args:
        settings: The keys and tables of the configuration file, as `tomllib` would read them.
        folder: The folder in which relative paths start.

    Raises:
        UsageError: A key is missing, unknown or wrong. The message names the key, and never repeats a value.
    """

    def __init__(self, settings: Mapping[str, Any], *, folder: str | PathLike[str] = "") -> None:
        self._settings = read_settings(Table(dict(settings), "", Path(folder)))

    def __repr__(self) -> str:
        return "Config(...)"

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a configuration file.

        Args:
            path: The TOML file. Relative paths in it start in its folder.

        Returns:
            The checked settings.

        Raises:
            UsageError: The file cannot be read, or a key is missing, unknown or wrong. The message names both.
        """
        path = Path(path)
        try:
            return cls(read_toml(path), folder=path.parent)
        except UsageError as error:
            raise UsageError(f"{path}: {error}") from None

    def check(self) -> None:
        """Check what is otherwise read only when a server starts. The database is not touched.

        Raises:
            UsageError: The database's URL is malformed, or its key file cannot be read.
        """
        check_location(self._settings.database, self._settings.database_key_file)

    @property
    def reveal(self) -> tuple[ImsiPrivateKey | SuciPrivateKey, ...]:
        """The keys that open encrypted IMSIs and SUCIs, in the form that `simaka.trace.Decoder` takes."""
        return self._settings.reveal
