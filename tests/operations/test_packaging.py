"""The systemd unit, the man pages and the completions, judged by the programs that read them."""

import re

import pytest

from support.commands import PROJECT, STS, run, sts

UNIT = PROJECT / "packaging/sts.service"


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    directory = tmp_path_factory.mktemp("manual") / "man1"
    sts("manual", directory).succeeded()
    return directory


def test_systemd_accepts_the_unit(tmp_path, pages):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/usr/bin/sts", f'"{STS.resolve()}"'))
    result = run("systemd-analyze", "verify", unit, env={"MANPATH": str(pages.parent)})
    assert UNIT.name not in result.succeeded().output


def test_systemd_rates_the_units_exposure_at_most_1_5_of_10():
    run("systemd-analyze", "security", "--offline=true", "--threshold=15", UNIT).succeeded()


def test_every_command_has_a_man_page(pages):
    commands = set(re.findall(r"^  ([a-z]+)  ", sts("--help").stdout, re.MULTILINE)) - {"help"}
    assert "serve" in commands
    assert {f"sts-{name}.1" for name in commands} <= {page.name for page in pages.iterdir()}
    shown = run("man", "--warnings", "-l", pages / "sts-identity-import.1").succeeded()
    assert "--config" in shown.stdout
    assert shown.stderr == ""


def test_a_file_in_place_of_the_manuals_directory_is_named_and_kept(tmp_path):
    file = tmp_path / "notes"
    file.write_text("mine")
    result = sts("manual", file)
    assert (result.status, file.read_text()) == (1, "mine")
    assert str(file) in result.stderr


@pytest.mark.parametrize(
    ("typed", "offered"), [("sts ver", "verify"), ("sts serve --c", "--config")]
)
def test_bash_completes_commands_and_options(typed, offered):
    script = """
        source <("$0" completions bash)
        COMP_WORDS=($1) && COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
        _sts sts "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
        echo "${COMPREPLY[@]}"
    """
    assert run("bash", "-c", script, STS, typed).succeeded().stdout.split() == [offered]


def test_an_unknown_shell_is_refused_with_the_known_ones():
    result = sts("completions", "csh")
    assert result.status == 2
    assert "zsh" in result.stderr
