"""`python -m spatiohawkes` is the command `spatiohawkes`."""

from spatiohawkes.cli.main import run

if __name__ == "__main__":
    run()
