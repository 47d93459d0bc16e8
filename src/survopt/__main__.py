"""`python -m survopt`."""

from survopt.interfaces.cli import main

if __name__ == "__main__":
    main()
