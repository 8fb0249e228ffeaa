import re

from servolab.studio.server import Server


def test_the_command_prints_its_address_first_and_replaces_no_files(servolab, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Server, "open_browser", interrupt)
    outcome = servolab("studio", "--out", tmp_path)
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{32}\n", outcome.stdout)
    (tmp_path / "plant.toml").touch()
    assert "is not empty" in servolab("studio", "--out", tmp_path).stderr
