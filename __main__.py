"""`python -m coopsense`, the form in which commands start their child processes."""

from coopsense.cli.main import main

if __name__ == "__main__":
    main()
