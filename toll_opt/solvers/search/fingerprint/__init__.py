"""What an object means, as digests that are the same in every process, Python and release.

A pickle won't do: it changes with the order of sets, with shared references and as caches fill.
`contents` walks through an object, `classes` says which attributes count, `functions` reads a
user's code, and `version_1` knows the digests of old journals.
"""

from toll_opt.solvers.search.fingerprint.contents import (
    Description,
    describe,
    file_digest,
    fingerprint,
)

__all__ = ["Description", "describe", "file_digest", "fingerprint"]
