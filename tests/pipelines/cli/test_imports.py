def test_an_interrupt_while_the_program_loads_is_quiet(shell):
    """A stand-in for the first library that it imports sends the interrupt."""
    shell("echo 'import signal; signal.raise_signal(signal.SIGINT)' > typer.py")
    start = "import signal; signal.signal(2, signal.default_int_handler)"
    program = f"{start}; from mefisto.pipelines.cli.main import main; main()"
    done = shell(f"trap : INT; python -c '{program}' --help; echo $?")
    assert (done.stdout, done.stderr) == ("130\n", "")
