"""A study takes the checks of a built-in scheme from the cache only while nothing that decides them has changed."""

import pytest

from sgpipe.verification import checks, remembered


@pytest.fixture
def checked(tmp_path, monkeypatch):
    """The names of the schemes that have been checked, with an empty cache."""
    names = []

    def verify(scheme, parameters):
        names.append(scheme.name)
        return [checks.Check("energy", "passed", 1e-12 * len(names), 1e-9, "")]

    monkeypatch.setenv("SGPIPE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(checks, "verify", verify)
    return names


def test_a_built_in_scheme_is_checked_again_after_an_edit_or_damage(checked, tmp_path, monkeypatch):
    first = remembered.verification_rows("numerov", {}, [])
    assert remembered.verification_rows("numerov", {}, []) == first
    assert remembered.verification_rows("hirota", {}, [])[0]["scheme"] == "hirota"
    assert checked == ["numerov", "hirota"]

    for file in (tmp_path / "cache").glob("*.json"):
        file.write_text("[{")
    assert remembered.verification_rows("numerov", {}, []) != first
    monkeypatch.setattr(remembered, "source_digest", lambda: "edited")
    remembered.verification_rows("numerov", {}, [])
    assert checked == ["numerov", "hirota", "numerov", "numerov"]


def test_nothing_is_remembered_beside_a_plugin(checked, tmp_path):
    plugin = tmp_path / "mine.py"
    plugin.write_text("import sgpipe\n\n@sgpipe.measure\ndef one(run):\n    return 1.0\n")
    for _ in range(2):
        remembered.verification_rows("numerov", {}, [plugin])
    assert checked == ["numerov", "numerov"]
