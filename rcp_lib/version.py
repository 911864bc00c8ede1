"""The library's version, which saved results record."""

VERSION = "0.4.0"
