import pytest
from fake_link import FakeRig

from servolab.errors import InputError
from servolab.link.motor_trace import traced


def test_each_command_is_on_disk_at_once_and_an_earlier_trace_is_continued(tmp_path, mocker):
    mocker.patch("servolab.link.motor_trace.time").time.return_value = 1_800_000_000.25
    path, rig = tmp_path / "new" / "motor.csv", FakeRig()
    with traced(rig.board, path) as board:
        board.drive(0.5)
        assert path.read_text() == "time,command\n1800000000.250000,0.5\n"
    with traced(rig.board, path) as board:
        board.drive(0.0)
    assert path.read_text() == "time,command\n1800000000.250000,0.5\n1800000000.250000,0\n"
    assert [command for _, command in rig.board.commands] == [0.0, 0.5, 0.0]


def test_another_file_is_left_alone(tmp_path, servolab):
    (path := tmp_path / "run.csv").write_text("time,command,speed\n0,1,2\n")
    outcome = servolab("device", "--trace", path)
    assert (outcome.status, outcome.stdout) == (2, "")
    assert "holds something else" in outcome.stderr
    assert path.read_text() == "time,command,speed\n0,1,2\n"


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be written"), traced(FakeRig().board, tmp_path):
        pass


def test_on_a_full_disk_the_motor_still_gets_its_zero(tmp_path, mocker):
    rig = FakeRig()
    with traced(rig.board, tmp_path / "motor.csv") as board:
        board.drive(0.5)
        mocker.patch.object(board, "_stream").write.side_effect = OSError(28, "No space left on device")
        with pytest.raises(InputError, match="No space"):
            board.drive(0.0)
    assert rig.board.commands[-1][1] == 0
