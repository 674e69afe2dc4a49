import re
import shlex

import pytest
import typer

from mefisto.pipelines.cli.commands import app

COMMANDS = typer.main.get_command(app).commands


def test_the_list_of_commands_has_each_description_whole_in_80_columns(shell):
    lines = shell("COLUMNS=80 mefisto --help").stdout.partition("Commands:\n")[2].splitlines()
    listed = dict(line.split(maxsplit=1) for line in lines)
    assert listed == {name: command.help for name, command in COMMANDS.items()}
    assert next(iter(listed)) == "run"


@pytest.mark.parametrize("name", COMMANDS)
def test_the_help_has_an_example_whose_flags_exist(name):
    command = COMMANDS[name]
    text = command.get_help(command.make_context(name, [], resilient_parsing=True))
    example = " ".join(text.partition("Example:")[2].split())
    calls = [shlex.split(each) for each in re.findall(r"mefisto ([^|>&]+)", example)]
    assert name in [call[0] for call in calls]
    for called, *arguments in calls:
        COMMANDS[called].make_context(called, arguments)
