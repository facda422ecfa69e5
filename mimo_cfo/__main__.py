"""`python -m mimo_cfo` is the `mimo-cfo` command."""

from mimo_cfo.cli.main import main

if __name__ == "__main__":
    main()
