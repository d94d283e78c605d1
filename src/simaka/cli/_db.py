from pathlib import Path

import click

from simaka.cli._options import FILE, db_option, json_option, key_file_option, secret_option
from simaka.cli._store import OpenStore, print_done, store_options
from simaka.store import Store, check_backup, encrypt_store


@click.group()
def db() -> None:
    """Back up, restore and encrypt the database. All three work while the server runs."""


@db.command()
@click.argument("file", type=FILE)
@store_options
@json_option
def backup(file: Path, open_store: OpenStore, as_json: bool) -> None:
    """Write a backup of the database.

    FILE is the backup to write, which only you can read. It holds the subscribers' keys, encrypted if the database is.
    """
    with open_store() as store:
        count = store.backup(file)
    print_done(f"subscribers in the backup: {count}", as_json, subscribers=count)


@db.command()
@click.argument("file", type=FILE)
@db_option
@key_file_option
@click.option(
    "--backup-key-file",
    type=FILE,
    metavar="FILE",
    help="The file that holds the backup's key, if that differs from the database's.",
)
@json_option
def restore(file: Path, db: str, key_file: Path | None, backup_key_file: Path | None, as_json: bool) -> None:
    """Replace all subscribers with those of a backup.

    FILE is the backup, which may come from either SQLite or PostgreSQL. Each SQN leaps past those issued since the
    backup, and each device's next authentication is a full one.
    """
    # This comes first, or a new database would take on a wrong key and then refuse the right one.
    check_backup(file, key_file=backup_key_file or key_file)
    with Store(db, create=True, key_file=key_file) as store:
        count = store.restore(file, key_file=backup_key_file)
    print_done(f"subscribers restored: {count}", as_json, subscribers=count)


@db.command()
@db_option
@secret_option(
    "--key-file",
    type=FILE,
    metavar="FILE",
    required=True,
    help="The file that holds the new key. It is created if it is missing.",
)
@click.option(
    "--old-key-file",
    type=FILE,
    metavar="FILE",
    help="The file that holds the present key, if the database is already encrypted.",
)
@json_option
def encrypt(db: str, key_file: Path, old_key_file: Path | None, as_json: bool) -> None:
    """Encrypt the secrets in the database, or change its key.

    A server then needs the key file, as database_key_file or --key-file.
    """
    encrypt_store(db, key_file, old_key_file=old_key_file)
    print_done(f"encrypted. Keep a copy of {key_file} in a safe place: without it, the keys are lost", as_json)
