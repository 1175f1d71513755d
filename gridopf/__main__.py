"""`python -m gridopf`."""

from gridopf._cli import main

if __name__ == "__main__":
    main()
