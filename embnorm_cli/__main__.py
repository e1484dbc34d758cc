"""`python -m embnorm_cli` is the `embnorm` command."""

from embnorm_cli.cli.main import main

if __name__ == "__main__":
    main()
