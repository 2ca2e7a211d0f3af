"""`python -m chipdask`."""

from chipdask.cli import main

if __name__ == "__main__":
    main()
