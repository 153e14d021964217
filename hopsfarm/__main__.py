"""`python -m hopsfarm`."""

from hopsfarm.cli.main import program

if __name__ == "__main__":
    program()
