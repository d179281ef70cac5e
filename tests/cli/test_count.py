import pytest

from tests.drives import drive
from tests.oracles import naive_damage


def test_files_are_joined_and_each_numeric_channel_gets_two_contexts(cli, tmp_path):
    frame = drive("a")
    frame[:123].to_csv(tmp_path / "1.csv", index=False)
    frame[123:].to_parquet(tmp_path / "2.parquet")
    contexts = cli("count", tmp_path / "1.csv", tmp_path / "2.parquet", "--json").json["contexts"]
    assert contexts["b4_x"]["pseudo_damage"] == naive_damage(frame.x, 4)
    assert contexts["b8_y"]["magnitude"] == pytest.approx(naive_damage(frame.y, 8) ** 0.125)


def test_exponents_can_be_chosen_and_names_are_not_markup(cli, tmp_path):
    (tmp_path / "r.csv").write_text("[red]x\n0\n2\n0\n")
    outcome = cli("count", tmp_path / "r.csv", "--exponent", 5)
    assert outcome.out.splitlines()[-1].split()[:3] == ["b5_[red]x", "32", "2"]


def test_what_is_left_out_is_shown(cli, tmp_path):
    (tmp_path / "r.csv").write_text("time,x,y\n0,0,\n1,,\n2,2,\n")
    outcome = cli("count", tmp_path / "r.csv", "--exponent", 4)
    assert [line.split() for line in outcome.out.splitlines()[-2:]] == [
        ["b4_x", "16", "2", "1", "1"],
        ["b4_y", "-", "-", "-", "3"],
    ]
    assert f'Warning: {tmp_path / "r.csv"}: no valid data in "y"' in outcome.err


def test_mistakes_get_a_message_and_their_exit_status(cli, tmp_path):
    (tmp_path / "bad.parquet").write_text("not Parquet")
    for name, status in (("bad.parquet", 1), ("absent.csv", 2)):
        outcome = cli("count", tmp_path / name)
        assert (outcome.status, outcome.out) == (status, "")
        assert outcome.err.startswith(f"Error: {tmp_path / name}")


def test_files_of_two_drives_are_not_read_as_one(cli, tmp_path):
    (loads := tmp_path / "run.1.loads.csv").write_text(
        "time,x\n" + "".join(f"{t},{t % 7}\n" for t in range(60))
    )
    (speed := tmp_path / "run.2.speed.csv").write_text(
        "time,speed\n" + "".join(f"{t},50\n" for t in range(360))
    )
    refused = cli("count", loads, speed)
    assert (refused.status, "their times do not agree" in refused.err) == (1, True)
