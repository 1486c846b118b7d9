"""`python -m hydrogym`."""

from hydrogym.cli import main

if __name__ == "__main__":
    main()
