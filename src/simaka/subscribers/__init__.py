"""Subscribers, their profiles, and the files that hold them. No message repeats a cell, because any may be a key."""

from simaka.subscribers._cells import parse_subscriber
from simaka.subscribers._file import FileReport, read_subscribers
from simaka.subscribers._generate import generate_subscribers
from simaka.subscribers._profile import Profile
from simaka.subscribers._subscriber import Subscriber
from simaka.subscribers._tables import write_subscribers

__all__ = [
    "FileReport",
    "Profile",
    "Subscriber",
    "generate_subscribers",
    "parse_subscriber",
    "read_subscribers",
    "write_subscribers",
]
